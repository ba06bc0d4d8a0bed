import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { Daemon } from "../daemon";
import { interleave, median, report, seededRandom, type Workload } from "../measure";
import { sh } from "../shell";

const FILE_MIB = 512;
const READS = 4000;
const READ_BYTES = 8192;
const READS_PER_REPORT = 64;

type Range = [offset: number, length: number];

export function randomRanges(): Range[] {
  const random = seededRandom(1);
  const slots = new Set<number>();
  while (slots.size < READS) slots.add(Math.floor((random() * FILE_MIB * 2 ** 20) / READ_BYTES));
  return [...slots].map((slot) => [slot * READ_BYTES, READ_BYTES]);
}

/** Milliseconds from connecting, if there is a daemon, to the last byte. */
export async function readAll(path: string, ranges: Range[], daemon?: Daemon): Promise<number> {
  const started = performance.now();
  const link = await daemon?.connect();
  await link?.send({ op: "hint", reads: [{ path, ranges }] });
  const fd = openSync(path, "r");
  const buffer = Buffer.alloc(READ_BYTES);
  for (let at = 0; at < ranges.length; at += READS_PER_REPORT) {
    const some = ranges.slice(at, at + READS_PER_REPORT);
    for (const [offset, length] of some) readSync(fd, buffer, 0, length, offset);
    await link?.send({ op: "access", reads: [{ path, ranges: some }] });
  }
  const ms = performance.now() - started;
  closeSync(fd);
  link?.close();
  return ms;
}

export function writeLargeFile(contents: string): void {
  sh('head -c "$1"M /dev/urandom > "$2"', String(FILE_MIB), join(contents, "large"));
}

export const randomReads: Workload = {
  prepare: writeLargeFile,
  async run(bench): Promise<void> {
    const { slow } = bench.disks;
    const { rounds } = bench;
    const daemon = await Daemon.start(bench, "--observer", "off");
    const path = join(slow.mount, "large");
    const ranges = randomRanges();
    const bytesRead: number[] = [];
    const cold = async (through?: Daemon): Promise<number> => {
      slow.makeCold();
      const before = slow.bytesRead();
      const ms = await readAll(path, ranges, through);
      if (through !== undefined) bytesRead.push(slow.bytesRead() - before);
      return ms;
    };
    const ms = await interleave(`${READS} random 8 KiB reads, ${slow.name}, cold`, rounds, {
      "kernel alone": () => cold(),
      prefetchd: () => cold(daemon),
    });
    report("times the kernel alone", ms["kernel alone"] / ms.prefetchd, { atLeast: 20 });
    report("bytes read over bytes hinted", median(bytesRead) / (READS * READ_BYTES), { atMost: 1.1 });
    await daemon.stop();
  },
};
