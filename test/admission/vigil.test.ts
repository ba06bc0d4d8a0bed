import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { tasksOn } from "../../src/kernel/mount-limiter";
import { mountPointOf } from "../../src/kernel/mounts";
import { Learner } from "../../src/observe/learner";
import { modelSettings } from "../../src/predict/ppm/settings";
import { eventually, prefetchd, start, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, makeCold, scratch } from "../rig/files";
import { range } from "../rig/machine";
import { openModel } from "../rig/model";
import { expectPrefetched, loopDisk, runObserved, whilePaused, writeProgram } from "../rig/programs";
import { sh } from "../rig/system";

const FILE = 16 * KIB;

/** A daemon that has just started on the model of a program that reads 100 files. */
async function trained(context) {
  const disk = loopDisk(context);
  const paths = coldFiles(disk.path, 100, FILE);
  const flags = ["--observer", "fanotify", "--watch", disk.top];
  const teacher = await startDaemon(flags);
  for (let run = 0; run < 2; run++) await runObserved(teacher, writeProgram(disk.path, "job", paths));
  await teacher.stop();
  const daemon = await startDaemon(flags, { folder: teacher.folder });
  return { disk, paths, daemon, job: (files = paths, before = 0) => writeProgram(disk.path, "job", files, before) };
}

/**
 * How many guesses a known program gets for a run over `paths`. The probe takes a late answer for a cold file, so the
 * learner runs here, where its timers can be stopped, and a busy machine changes nothing.
 */
async function guessesFor(paths) {
  const { model } = openModel({ uid: process.geteuid() });
  const hints = [];
  const send = (message) => hints.push(...message.hints);
  const options = {
    model,
    settings: modelSettings({}),
    onlyRuns: false,
    send,
    changed() {},
    mayBeCold() {},
    woke() {},
  };
  const program = start("cat", []);
  program.child.stdin.write("started");
  await eventually(() => expect(program.stdout).toBe("started"));
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  for (let run = 0; run < 3; run++) {
    hints.length = 0;
    const learner = new Learner(options);
    for (const path of paths) {
      learner.opened(program.child.pid, path, false);
      learner.batchEnded();
      do await setImmediate();
      while (tasksOn(mountPointOf(path)) > 0);
    }
    await learner.finish();
    model.save();
  }
  return hints.length;
}

test("nothing is guessed for a run whose files are cached, and all the rest for one whose files are cold", async () => {
  // No page of tmpfs is ever reclaimed behind the test's back, short of swapping.
  const memory = scratch("/dev/shm");
  const cached = range(0, 100).map((index) => join(memory, `file-${index}`));
  for (const path of cached) await writeFile(path, "x");
  expect(await guessesFor(cached)).toBe(0);
  vi.useRealTimers();
  expect(await guessesFor(coldFiles(scratch(), 100, FILE))).toBeGreaterThanOrEqual(99);
});

test("after a cached run, the next cold one is prefetched whole", async (context) => {
  const { paths, daemon, job } = await trained(context);
  await runObserved(daemon, job());
  await eventually(async () => expect((await daemon.status()).model.opens).toBeGreaterThan(100));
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
  const fifo = join(scratch(), "fifo");
  sh('mkfifo "$1"', fifo);
  const waiting = job([...paths.slice(0, 20), fifo, ...paths.slice(20)], 22);
  await Promise.all([
    whilePaused(waiting, async () => expect((await daemon.status()).model.predicted).toBeGreaterThan(70)),
    eventually(async () => expect((await daemon.status()).model.opens).toBeGreaterThan(20)).then(() =>
      writeFile(fifo, ""),
    ),
  ]);
});

test("a cached run still teaches new files, and an earlier end", async (context) => {
  const { disk, paths, daemon, job } = await trained(context);
  const added = coldFiles(disk.path, 20, FILE, "added");
  const next = async (path) =>
    JSON.parse((await prefetchd(["model", "show", path, "--json", "--socket", daemon.socket])).stdout).contexts[0].next;
  await runObserved(daemon, job([...paths.slice(0, 50), ...added, ...paths.slice(50)]));
  await eventually(async () => expect(await next(added[0])).toMatchObject([{ name: added[1] }]));
  await runObserved(daemon, job(paths.slice(0, 30)));
  await eventually(async () => expect(await next(paths[29])).toHaveLength(2));
});
