import { type Bench, compare, heading, interleave, report, type Workload } from "../measure";
import { copyPrograms, type ProgramName, writeImports } from "./programs";
import { gapRemoved, repeated, TRAINING_RUNS, Trial } from "./trial";

const PYTHON = "Python imports";
const VARIANTS = [
  "",
  "--order 1",
  "--order 4",
  "--order 15",
  "--partition-size 0",
  "--threshold 0.6",
  "--count-ceiling 0",
  "--lookahead 16",
  "--lookahead 1",
];

/** Twelve runs, then four with other modules in the opposite order. The script is left changed. */
async function trainOnChange(bench: Bench): Promise<string> {
  const trial = new Trial(bench);
  writeImports(bench.disks.slow.mount, 0.7);
  const model = await trial.train(repeated([[PYTHON]], 12));
  writeImports(bench.disks.slow.mount, 0.7, true);
  return trial.train(repeated([[PYTHON]], 4), model);
}

export const adapt: Workload = {
  prepare: copyPrograms,
  async run(bench): Promise<void> {
    const trial = new Trial(bench);
    const pair: ProgramName[] = ["npm ls", "Python imports"];
    const alone = await trial.train(repeated(pair, TRAINING_RUNS).map((name) => [name]));
    const together = await trial.train(repeated([pair], TRAINING_RUNS));
    for (const name of pair) {
      const title = `${name}, trained beside the other`;
      const ms = await compare(title, bench.rounds, {
        cold: () => trial.cold(name),
        warm: () => trial.warm(name),
        alone: () => trial.learned(name, alone),
        together: () => trial.learned(name, together),
      });
      heading(title, bench.rounds);
      report("points of the gap lost", gapRemoved(ms, ms.alone) - gapRemoved(ms, ms.together), { atMost: 10 });
    }

    const model = await trainOnChange(bench);
    const ms = await interleave("The fifth run after 12 with other modules, in the opposite order", bench.rounds, {
      cold: () => trial.cold(PYTHON),
      warm: () => trial.warm(PYTHON),
      prefetchd: () => trial.learned(PYTHON, model),
    });
    writeImports(bench.disks.slow.mount);
    report("% of the gap removed", gapRemoved(ms, ms.prefetchd), { atLeast: 80 });
  },
};

export const settings: Workload = {
  prepare: copyPrograms,
  async run(bench): Promise<void> {
    const sides: Record<string, () => Promise<number>> = {};
    for (const variant of VARIANTS) {
      const varied = { ...bench, flags: variant === "" ? [] : variant.split(" ") };
      const model = await trainOnChange(varied);
      sides[variant || "defaults"] = () => new Trial(varied).learned(PYTHON, model);
    }
    await interleave("The fifth run after a change, under other settings", bench.rounds, sides);
    writeImports(bench.disks.slow.mount);
  },
};
