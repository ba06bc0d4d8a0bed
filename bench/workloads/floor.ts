import { setTimeout as sleep } from "node:timers/promises";
import { Daemon, HINTS_ONLY } from "../daemon";
import type { Disk } from "../disk/disk";
import { streamingMs } from "../fio";
import { type Bench, compare, heading, type Workload } from "../measure";
import { reportRatio } from "../ratios";
import { type Job, jobsOn, prepareJobs } from "./jobs";
import { SETTLE_MS, trainOn, withModel } from "./trial";

async function measure(bench: Bench, disk: Disk, job: Job, hintsOnly: Daemon): Promise<void> {
  const { name, plain, hinted } = job;
  const title = `${name}, ${disk.name}`;
  // git rewrites its index once, because the copy changed every inode.
  if (hinted === undefined) await plain();
  const model = hinted === undefined ? await trainOn(bench, disk, plain) : undefined;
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
  const coldMs = await compare(`${title}, cold`, bench.rounds, {
    alone: cold(alone),
    fio: async () => streamingMs(disk, bytesRead),
    prefetchd: cold(() => (hinted ? hinted(hintsOnly) : withModel(bench, model, plain))),
  });
  await plain();
  const warmMs = await compare(`${title}, warm`, 2 * bench.rounds + 1, {
    alone,
    hinted: hinted && (() => hinted(hintsOnly)),
  });

  // Only ratios are recorded, since the times of these jobs stand in their own workloads' tables.
  heading(title, bench.rounds);
  const warm = hinted ? Math.min(warmMs.alone, warmMs.hinted) : warmMs.alone;
  const { alone: kernel, prefetchd, fio } = coldMs;
  reportRatio(name, { kernel, prefetchd, warm, fio }, disk === bench.disks.slow);
}

/** Every job on two disks: how near a cold run comes to its floor. */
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
