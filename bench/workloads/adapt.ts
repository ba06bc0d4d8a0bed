import { type Bench, compare, heading, interleave, report, type Workload } from "../measure";
import { NPM_LS, PYTHON_IMPORTS } from "./commands";
import { copyPrograms, writeImports } from "./programs";
import { gapRemoved, repeated, TRAINING_RUNS, Trial } from "./trial";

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
  const model = await trial.train(repeated([[PYTHON_IMPORTS]], 12));
  writeImports(bench.disks.slow.mount, 0.7, true);
  return trial.train(repeated([[PYTHON_IMPORTS]], 4), model);
}

export const adapt: Workload = {
  prepare: copyPrograms,
  async run(bench): Promise<void> {
    const trial = new Trial(bench);
    const pair = [NPM_LS, PYTHON_IMPORTS];
    const alone = await trial.train(repeated(pair, TRAINING_RUNS).map((command) => [command]));
    const together = await trial.train(repeated([pair], TRAINING_RUNS));
    for (const command of pair) {
      const title = `${command.name}, trained beside the other`;
      const ms = await compare(title, bench.rounds, {
        cold: () => trial.cold(command),
        warm: () => trial.warm(command),
        alone: () => trial.learned(command, alone),
        together: () => trial.learned(command, together),
      });
      heading(title, bench.rounds);
      report("points of the gap lost", gapRemoved(ms, ms.alone) - gapRemoved(ms, ms.together), { atMost: 10 });
    }

    const model = await trainOnChange(bench);
    const ms = await interleave("The fifth run after 12 with other modules, in the opposite order", bench.rounds, {
      cold: () => trial.cold(PYTHON_IMPORTS),
      warm: () => trial.warm(PYTHON_IMPORTS),
      prefetchd: () => trial.learned(PYTHON_IMPORTS, model),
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
      sides[variant || "defaults"] = () => new Trial(varied).learned(PYTHON_IMPORTS, model);
    }
    await interleave("The fifth run after a change, under other settings", bench.rounds, sides);
    writeImports(bench.disks.slow.mount);
  },
};
