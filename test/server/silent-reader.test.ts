import { expect, test } from "vitest";
import { eventually, start, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, MIB, PAGE } from "../rig/files";

const FILE = 64 * KIB;

/** Hints the files. For each line of its input it then reads that many more, or with "report" reports the first. */
const READER = `const [path, ...files] = process.argv.slice(1), socket = net.connect(path);
const send = (op, paths) => socket.write(JSON.stringify({ op, reads: paths.map((path) => ({ path })) }) + "\\n");
const first = files[0];
require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  if (line === "report") send("access", [first]);
  else for (const file of files.splice(0, Number(line))) fs.readFileSync(file);
});
send("hint", files);`;

test.each(["cancel", "leave"])("what was fetched for a silent client that chooses to %s is not wasted", async (how) => {
  const daemon = await startDaemon();
  const client = await daemon.connect();
  await client.ask({ op: "hello", linger: false });
  await client.hint(coldFiles(daemon.folder, 4, FILE));
  await daemon.idle();
  if (how === "cancel") await client.ask({ op: "cancel" });
  else client.socket.destroy();
  await eventually(async () => expect((await daemon.status()).prefetch.pendingBytes).toBe(0));
  expect((await daemon.status()).prefetch).toMatchObject({ unreportedBytes: 4 * FILE, wastedBytes: 0 });
});

test("nor is what it cancels while the reads are under way", async () => {
  const daemon = await startDaemon();
  const client = await daemon.connect();
  await Promise.all([client.hint(coldFiles(daemon.folder, 200, FILE)), client.ask({ op: "cancel" })]);
  expect((await daemon.idle()).prefetch).toMatchObject({ wastedBytes: 0, pendingBytes: 0 });
});

test("nor is what is evicted to make room for a pin", async () => {
  const daemon = await startDaemon(["--cache-size", "2M"]);
  await (await daemon.connect()).hint(coldFiles(daemon.folder, 16, FILE, "silent"));
  await daemon.idle();
  const pinner = await daemon.connect();
  await pinner.ask({ op: "pin", reads: coldFiles(daemon.folder, 1, 1.5 * MIB, "pin").map((path) => ({ path })) });
  await eventually(async () => expect((await daemon.status()).cache.evictedBytes).toBeGreaterThan(0));
  const { prefetch } = await daemon.idle();
  expect([prefetch.wastedBytes, prefetch.unreportedBytes > 0]).toEqual([0, true]);
});

test("a silent client's use is estimated from what it reads, until it reports", async () => {
  const daemon = await startDaemon(["--observer", "off"]);
  // Half of each file's last page is empty, and counts as used with the rest.
  const paths = coldFiles(daemon.folder, 600, 2.5 * PAGE);
  const issuedBytes = 600 * 3 * PAGE;
  const { stdin } = start(process.execPath, ["-e", READER, daemon.socket, ...paths]).child;
  const prefetch = async () => (await daemon.status()).prefetch;
  await eventually(async () => expect(await prefetch()).toMatchObject({ issuedBytes, usedBytes: 0 }));

  stdin.write("300\n");
  await eventually(async () => expect((await prefetch()).usedBytes / issuedBytes).toBeCloseTo(0.5, 1));
  const status = await daemon.status();
  expect(status.prefetch).toMatchObject({ issuedBytes, pendingBytes: issuedBytes - status.prefetch.usedBytes });
  expect(status.prefetch.estimatedStallSavedMs).toBeGreaterThan(0);
  expect(status.hints).toMatchObject({ outstanding: 600, matchedBlocks: 0 });

  stdin.write("report\n");
  await eventually(async () => expect(await prefetch()).toMatchObject({ issuedBytes, usedBytes: 3 * PAGE }));
});
