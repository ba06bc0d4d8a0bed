// The loop's reader: a process of its own, so that it can be put under a memory cap.
// usage: loop-reader.js HOW SOCKET PASSES FILE...     It prints milliseconds and a checksum.
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { type Client, connect, type Range } from "../../src/client";

const READ_BYTES = 2 ** 20;
const READS_PER_REPORT = 16;
const [how, socket, passes, ...paths] = process.argv.slice(2);
let checksum = 0;

function consume(data: Buffer): void {
  for (let at = 0; at < data.length; at += 4096) checksum = (Math.imul(checksum, 31) + data[at]) | 0;
}

async function readDirectly(list: { path: string; ranges: Range[] }[], client?: Client): Promise<void> {
  // On a cache line: see LEAD_BYTES in src/reads/buffers.ts.
  const buffer = Buffer.alloc(48 + READ_BYTES).subarray(48);
  const done: typeof list = [];
  await client?.hint(list.map(({ path }) => path));
  for (const { path, ranges } of list) {
    const fd = openSync(path, "r");
    for (const range of ranges) {
      consume(buffer.subarray(0, readSync(fd, buffer, 0, range[1], range[0])));
      if (done.push({ path, ranges: [range] }) === READS_PER_REPORT) await client?.access(done.splice(0));
    }
    closeSync(fd);
  }
}

async function main(): Promise<void> {
  const started = performance.now();
  const fileBytes = statSync(paths[0]).size;
  const length = Math.min(READ_BYTES, fileBytes);
  const ranges = Array.from({ length: fileBytes / length }, (_, index): Range => [index * length, length]);
  const list = Array.from({ length: Number(passes) }, () => paths.map((path) => ({ path, ranges }))).flat();
  if (how === "kernel") await readDirectly(list);
  else if (how === "shared") await readDirectly(list, await connect({ socket }));
  else for await (const { data } of (await connect({ socket, store: "private" })).readEach(list)) consume(data);
  console.log(performance.now() - started, checksum);
}

void main();
