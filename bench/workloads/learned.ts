import { interleave, median, report, type Workload } from "../measure";
import { Preload } from "./preload";
import { installPrograms, PROGRAMS, type ProgramName } from "./programs";
import { gapRemoved, repeated, TRAINING_RUNS, Trial } from "./trial";

const NAMES = Object.keys(PROGRAMS) as ProgramName[];

export const learned: Workload = {
  tools: ["preload"],
  prepare: installPrograms,
  async run(bench): Promise<void> {
    const trial = new Trial(bench);
    // git rewrites its index once, because the copy changed every inode.
    await trial.run("git status");
    const model = await trial.train(repeated(NAMES, TRAINING_RUNS).map((name) => [name]));
    for (const name of NAMES) {
      const list = await trial.listOf(name);
      const preload = await Preload.trained(bench, name);
      const bytes = { cold: [] as number[], prefetchd: [] as number[] };
      const counted = async (side: keyof typeof bytes, run: () => Promise<number>): Promise<number> => {
        const before = bench.disks.slow.bytesRead();
        const ms = await run();
        bytes[side].push(bench.disks.slow.bytesRead() - before);
        return ms;
      };
      const ms = await interleave(
        `${name}, ${bench.disks.slow.name}, after ${TRAINING_RUNS} training runs`,
        bench.rounds,
        {
          cold: () => counted("cold", () => trial.cold(name)),
          warm: () => trial.warm(name),
          "vmtouch before": () => trial.cold(name, `vmtouch -qt -b ${list} 2>/dev/null;`),
          "vmtouch beside": () => trial.cold(name, `vmtouch -qt -b ${list} 2>/dev/null &`),
          preload: () => preload.cold(),
          prefetchd: () => counted("prefetchd", () => trial.learned(name, model)),
        },
      );
      report("% of the gap removed", gapRemoved(ms, ms.prefetchd), { atLeast: 80 });
      report("times vmtouch", Math.min(ms["vmtouch before"], ms["vmtouch beside"]) / ms.prefetchd, { atLeast: 1 });
      report("bytes read over those read with no daemon", median(bytes.prefetchd) / median(bytes.cold));
    }
    report("% of prefetched bytes not used, all programs", (100 * trial.waste.wastedBytes) / trial.waste.issuedBytes, {
      atMost: 15,
    });
  },
};
