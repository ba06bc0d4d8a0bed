import { chosenSides, wantsSide } from "../choice";
import type { Volume } from "../disk/volume";
import { type Bench, interleave, percentOver, report, type Workload } from "../measure";
import { ColdRuns } from "./cold-runs";
import {
  type Command,
  chosen,
  MAKE,
  PROGRAM_COMMANDS,
  prepareChosen,
  refreshGitIndex,
  runLine,
  SMALL_GREP,
} from "./commands";
import { trainOn } from "./trial";

const COMMANDS = [...PROGRAM_COMMANDS, MAKE, SMALL_GREP];
const ROUNDS = { least: 7, most: 9 };
/** A short job is noisier, and gets as many rounds as let its kernel side run for this long. */
const SIDE_MS = 1500;

async function measure(bench: Bench, volume: Volume, { name, line }: Command): Promise<void> {
  const runs = new ColdRuns(bench, volume, () => runLine(line, volume));
  const hasDaemon = wantsSide(bench.choice, "prefetchd");
  const model = hasDaemon ? await trainOn(bench, volume, runs.run) : undefined;
  const rounds =
    bench.choice.rounds ?? Math.max(ROUNDS.least, Math.min(ROUNDS.most, Math.ceil(SIDE_MS / (await runs.kernel()))));
  const sides = chosenSides(bench.choice, {
    kernel: runs.kernel,
    "first run": hasDaemon ? runs.beside("first run") : undefined,
    learned: hasDaemon ? runs.beside("learned", model) : undefined,
  });
  const ms = await interleave(`${name}, ${volume.name}`, rounds, sides);
  for (const side of ["first run", "learned"] as const) {
    report(`${side}: % slower`, percentOver(ms[side], ms.kernel), { atMost: 5 });
    report(`${side}: bytes read over the kernel's`, runs.bytesOverKernel(side));
  }
}

/** Whether a daemon ever makes a cold job slower, before it has learned the job or after. */
export const cold: Workload = {
  tools: ["make"],
  prepare: prepareChosen(COMMANDS),
  async run(bench): Promise<void> {
    const commands = chosen(COMMANDS, bench.choice);
    for (const kind of bench.choice.disks ?? ["fast", "1ms"]) {
      const volume = bench.disks.volume(kind);
      await refreshGitIndex(commands, volume);
      for (const command of commands) await measure(bench, volume, command);
    }
  },
};
