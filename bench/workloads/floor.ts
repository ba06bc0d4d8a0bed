import { setTimeout as sleep } from "node:timers/promises";
import { Daemon, HINTS_ONLY } from "../daemon";
import type { Disk } from "../disk/disk";
import { streamingMs } from "../fio";
import { type Bench, compare, heading, report, type Workload } from "../measure";
import { reportRatio } from "../ratios";
import { type Job, jobsOn, prepareJobs } from "./jobs";
import { SETTLE_MS, trainOn, withModel } from "./trial";

async function measure(bench: Bench, disk: Disk, job: Job, hintsOnly: Daemon): Promise<void> {
  const { name, plain, hinted, hasOwnFloor } = job;
  const title = `${name}, ${disk.name}`;
  // git rewrites its index once, because the copy changed every inode.
  if (hinted === undefined) await plain();
  const model = await trainOn(bench, disk, plain);
  let bytesRead = 0;
  const cold = (run: () => Promise<number>) => (): Promise<number> => {
    disk.makeCold();
    return run();
  };
  const alone = async (): Promise<number> => {
    await sleep(SETTLE_MS);
    const before = disk.bytesRead();
    const ms = await plain();
    bytesRead = disk.bytesRead() - before;
    return ms;
  };
  const watched = (): Promise<number> => withModel(bench, model, plain);
  const coldMs = await compare(`${title}, cold`, bench.rounds, {
    alone: cold(alone),
    watched: cold(watched),
    fio: hasOwnFloor ? undefined : async () => streamingMs(disk, bytesRead),
    hinted: hinted && cold(() => hinted(hintsOnly)),
  });
  await plain();
  const warmMs = await compare(`${title}, warm`, 2 * bench.rounds + 1, {
    alone,
    watched,
    hinted: hinted && (() => hinted(hintsOnly)),
  });

  // Only ratios are recorded, since the times of these jobs stand in their own workloads' tables.
  heading(title, bench.rounds);
  if (!hasOwnFloor) {
    const prefetchd = hinted ? coldMs.hinted : coldMs.watched;
    const warm = hinted ? Math.min(warmMs.alone, warmMs.hinted) : warmMs.alone;
    reportRatio(name, { kernel: coldMs.alone, prefetchd, warm, fio: coldMs.fio }, disk === bench.disks.slow);
  }
  for (const [state, ms] of Object.entries({ cold: coldMs, warm: warmMs })) {
    report(`% slower when watched, ${state}`, 100 * (ms.watched / ms.alone - 1), { atMost: 5 });
  }
}

/** Every job on two disks: how near a cold run comes to its floor, and whether a daemon that watches it does harm. */
export const floor: Workload = {
  tools: ["fio"],
  prepare: prepareJobs,
  async run(bench): Promise<void> {
    const { disks = ["1ms", "fast"], jobs } = bench.choice;
    const hintsOnly = await Daemon.start(bench, ...HINTS_ONLY);
    for (const disk of disks.map((kind) => bench.disks.device(kind))) {
      for (const job of jobsOn(disk, bench.scratch)) {
        if (jobs?.test(job.name) !== false) await measure(bench, disk, job, hintsOnly);
      }
    }
    await hintsOnly.stop();
  },
};
