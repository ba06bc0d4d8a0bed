import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemon, HINTS_ONLY } from "../daemon";
import type { Disk } from "../disk/disk";
import { FULL_DEPTH, scatteredReads } from "../fio";
import { type Bench, interleave, report, type Workload } from "../measure";
import { reportRatio } from "../ratios";
import { type Job, jobsOn, prepareJobs } from "./jobs";
import { SETTLE_MS, TRAINING_RUNS, withModel } from "./trial";

async function train(bench: Bench, disk: Disk, job: Job): Promise<string> {
  const model = mkdtempSync(join(bench.scratch, "model-"));
  for (let run = 0; run < TRAINING_RUNS; run++) {
    disk.makeCold();
    const daemon = await Daemon.startOn(bench, model);
    await job.plain();
    await sleep(SETTLE_MS);
    await daemon.stop();
  }
  return model;
}

async function measure(bench: Bench, disk: Disk, job: Job, hintsOnly: Daemon): Promise<void> {
  const { name, plain, hinted } = job;
  const title = `${name}, ${disk.name}`;
  // git rewrites its index once, because the copy changed every inode.
  if (hinted === undefined) await plain();
  const model = await train(bench, disk, job);
  let load = { reads: 0, bytes: 0 };
  const cold = (run: () => Promise<number>) => (): Promise<number> => {
    disk.makeCold();
    return run();
  };
  const alone = async (): Promise<number> => {
    await sleep(SETTLE_MS);
    const [reads, bytes] = [disk.reads(), disk.bytesRead()];
    const ms = await plain();
    load = { reads: disk.reads() - reads, bytes: disk.bytesRead() - bytes };
    return ms;
  };
  const watched = (): Promise<number> => withModel(bench, model, plain);
  const coldMs = await interleave(`${title}, cold`, bench.rounds, {
    alone: cold(alone),
    watched: cold(watched),
    fio: async () => scatteredReads(disk, load.reads, load.bytes / load.reads, FULL_DEPTH).ms,
    ...(hinted && { hinted: cold(() => hinted(hintsOnly)) }),
  } as Record<"alone" | "watched" | "fio" | "hinted", () => Promise<number>>);
  await plain();
  const warmMs = await interleave(`${title}, warm`, 2 * bench.rounds + 1, {
    alone,
    watched,
    ...(hinted && { hinted: () => hinted(hintsOnly) }),
  } as Record<"alone" | "watched" | "hinted", () => Promise<number>>);

  for (const [state, ms] of Object.entries({ cold: coldMs, warm: warmMs })) {
    report(`% slower with a daemon watching, ${state}`, 100 * (ms.watched / ms.alone - 1), { atMost: 5 });
  }
  const warm = Math.min(warmMs.alone, warmMs.hinted ?? warmMs.alone);
  reportRatio(name, { ...coldMs, prefetchd: coldMs.hinted ?? coldMs.watched, warm }, disk === bench.disks.slow);
}

/** Every job on both disks: how near a cold run comes to its floor, and whether a daemon that watches it does harm. */
export const floor: Workload = {
  tools: ["fio"],
  prepare: prepareJobs,
  async run(bench): Promise<void> {
    const hintsOnly = await Daemon.start(bench, ...HINTS_ONLY);
    for (const disk of [bench.disks.slow, bench.disks.fast]) {
      for (const job of jobsOn(disk, bench.scratch)) await measure(bench, disk, job, hintsOnly);
    }
    await hintsOnly.stop();
  },
};
