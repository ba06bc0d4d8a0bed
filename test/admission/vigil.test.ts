import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, prefetchd, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, makeCold, scratch } from "../rig/files";
import { expectPrefetched, loopDisk, runToEnd, whilePaused, writeProgram } from "../rig/programs";
import { sh } from "../rig/system";

const FILE = 16 * KIB;

/** A daemon that has just started on the model of a program that reads 100 files. */
async function trained(context) {
  const disk = loopDisk(context);
  const paths = coldFiles(disk.path, 100, FILE);
  const flags = ["--observer", "fanotify", "--watch", disk.top];
  const teacher = await startDaemon(flags);
  for (let run = 0; run < 2; run++) await runToEnd(writeProgram(disk.path, "job", paths));
  await teacher.stop();
  const daemon = await startDaemon(flags, { folder: teacher.folder });
  return { disk, paths, daemon, job: (files = paths, before = 0) => writeProgram(disk.path, "job", files, before) };
}

test("nothing is guessed for a cached run, and the next cold one is prefetched whole", async (context) => {
  const { paths, daemon, job } = await trained(context);
  // A probe that is slow on a busy machine counts as cold, so one quiet run is enough.
  await eventually(async () => {
    const before = (await daemon.status()).model;
    await runToEnd(job());
    await eventually(async () => expect((await daemon.status()).model.opens).toBeGreaterThan(before.opens + 100));
    expect((await daemon.status()).model.predicted).toBe(before.predicted);
  });
  makeCold(...paths);
  await expectPrefetched(daemon, job(), paths);
});

test("a program whose last files alone are cold has them prefetched at its start", async (context) => {
  const { paths, daemon, job } = await trained(context);
  makeCold(...paths.slice(60));
  await expectPrefetched(daemon, job(), paths.slice(60));
});

test("one read that waits for the device ends the vigil", async (context) => {
  const { paths, daemon, job } = await trained(context);
  makeCold(paths[20]);
  // Only reads after the daemon's first sight of the process count, so it waits at a pipe until then.
  const limiter = join(scratch(), "gate");
  sh('mkfifo "$1"', limiter);
  const gated = job([...paths.slice(0, 20), limiter, ...paths.slice(20)], 22);
  await Promise.all([
    whilePaused(gated, async () => expect((await daemon.status()).model.predicted).toBeGreaterThan(70)),
    eventually(async () => expect((await daemon.status()).model.opens).toBeGreaterThan(20)).then(() =>
      writeFile(limiter, ""),
    ),
  ]);
});

test("a cached run still teaches new files, and an earlier end", async (context) => {
  const { disk, paths, daemon, job } = await trained(context);
  const added = coldFiles(disk.path, 20, FILE, "added");
  const next = async (path) =>
    JSON.parse((await prefetchd(["model", "show", path, "--json", "--socket", daemon.socket])).stdout).contexts[0].next;
  await runToEnd(job([...paths.slice(0, 50), ...added, ...paths.slice(50)]));
  await eventually(async () => expect(await next(added[0])).toMatchObject([{ name: added[1] }]));
  await runToEnd(job(paths.slice(0, 30)));
  await eventually(async () => expect(await next(paths[29])).toHaveLength(2));
});
