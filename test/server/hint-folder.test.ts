import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, MIB, makeCold, PAGE, resident, residentEach, scratch } from "../rig/files";
import { sh } from "../rig/system";

const FILE = 64 * KIB;

async function setUp(...flags) {
  const hints = join(scratch(), "hints");
  const daemon = await startDaemon(["--hint-dir", hints, ...flags]);
  return { daemon, hints, file: join(hints, "job.hints"), paths: coldFiles(daemon.folder, 4, FILE) };
}

const become = (paths, sizes) => eventually(() => expect(residentEach(paths)).toEqual(sizes));

test("paths, ranges and JSON lines are prefetched, and a wrong line costs no other", async () => {
  const { daemon, hints, file, paths } = await setUp();
  writeFileSync(join(hints, "other.txt"), `${paths[3]}\n`);
  const lines = [
    "# a comment",
    paths[0],
    "",
    "{secret",
    `${paths[1]}\t${PAGE}\t${PAGE}`,
    JSON.stringify({ path: paths[2], ranges: [[0, 2 * PAGE]] }),
  ];
  writeFileSync(file, Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le"));
  await become(paths, [FILE, PAGE, 2 * PAGE, 0]);
  expect((await daemon.status()).hintFolder).toEqual({ files: 1, refusals: 1 });
  expect(daemon.stderr).toContain("line 4");
  expect(daemon.stderr).not.toMatch(/secret|job/);
  expect(statSync(hints).mode & 0o044).toBe(0);
});

test("files that are there at the start are taken, with names relative to the folder", async () => {
  const folder = scratch();
  const paths = coldFiles(folder, 1, FILE);
  mkdirSync(join(folder, "hints"));
  writeFileSync(join(folder, "hints/old.hints"), "../file-0");
  await startDaemon(["--hint-dir", join(folder, "hints")]);
  await become(paths, [FILE]);
});

test("a file that is written bit by bit has each line taken once", async () => {
  const { daemon, file, paths } = await setUp();
  writeFileSync(file, `${paths[0]}\n${paths[1].slice(0, -3)}`);
  await become(paths, [FILE, 0, 0, 0]);
  appendFileSync(file, `${paths[1].slice(-3)}\n`);
  appendFileSync(file, `${paths[2]}\n`);
  await become(paths, [FILE, FILE, FILE, 0]);
  const { hints } = await daemon.idle();
  expect([hints.accepted - hints.missing, hints.alreadyCachedBytes]).toEqual([3, 0]);
});

test("a file that is edited, replaced or dropped again is taken anew", async () => {
  const { hints, file, paths } = await setUp();
  for (const path of paths.slice(0, 2)) {
    writeFileSync(file, `${path}\n`);
    await become([path], [FILE]);
  }
  for (let round = 0; round < 2; round++) {
    makeCold(paths[2]);
    writeFileSync(join(hints, "draft"), `${paths[2]}\n`);
    renameSync(join(hints, "draft"), file);
    await become([paths[2]], [FILE]);
  }
});

test("removing a file withdraws its hints", async () => {
  const { daemon, file } = await setUp("--cache-size", "1M");
  const paths = coldFiles(scratch(), 64, FILE);
  writeFileSync(file, `${paths.join("\n")}\n`);
  await eventually(() => expect(resident(...paths)).toBe(MIB));
  rmSync(file);
  await eventually(async () =>
    expect(await daemon.status()).toMatchObject({
      hints: { outstanding: 0 },
      hintFolder: { files: 0 },
      uptimeSeconds: expect.toSatisfy((seconds) => seconds < 10),
    }),
  );
});

test("a FIFO, a huge file and one that anyone may write are refused, and the last is taken once it is mended", async () => {
  const { daemon, hints, file, paths } = await setUp();
  sh('mkfifo "$1/fifo.hints"; umask 0; echo "$2" > "$3"', hints, paths[0], file);
  writeFileSync(join(hints, "draft"), `${paths[1]}\n`);
  truncateSync(join(hints, "draft"), 2 ** 32);
  renameSync(join(hints, "draft"), join(hints, "huge.hints"));
  await eventually(async () => expect((await daemon.status()).hintFolder.refusals).toBeGreaterThanOrEqual(3));
  expect(resident(...paths)).toBe(0);
  chmodSync(file, 0o644);
  await become(paths, [FILE, 0, 0, 0]);
});
