import { chosenSides, type Sides, wantsSide } from "../choice";
import { DISK_NAMES } from "../disk/disks";
import type { Volume } from "../disk/volume";
import { type Bench, interleave, report, type Target } from "../measure";
import type { ColdRuns } from "./cold-runs";
import { gapRemoved, trainOn } from "./trial";

const DEFAULT_ROUNDS = 3;

export interface Gain {
  title: string;
  runs: ColdRuns;
  /** The cold sides on which prefetchd helps. */
  helped: Sides<string>;
  removed?: Target;
  bytes?: Target;
}

/** The targets are for the 1 ms disk. The others are only reported. */
export function onSlowDisk(volume: Volume, target: Target): Target | undefined {
  return volume.name === DISK_NAMES["1ms"] ? target : undefined;
}

/** A model that has seen `work` twice, unless the daemon's side is left out. */
export async function trainIfWanted(
  bench: Bench,
  volume: Volume,
  work: () => Promise<unknown>,
): Promise<string | undefined> {
  return wantsSide(bench.choice, "prefetchd") ? trainOn(bench, volume, work) : undefined;
}

/** Reports the share of the wait between cold and warm that each helped side removes, and the bytes that it reads. */
export async function measureGain({ choice }: Bench, { title, runs, helped, removed, bytes }: Gain): Promise<void> {
  const sides = chosenSides<string>(choice, { kernel: runs.kernel, warm: runs.warm, ...helped });
  const ms = await interleave(title, choice.rounds ?? DEFAULT_ROUNDS, sides);
  for (const side of Object.keys(helped)) {
    report(`${side}: % of the gap removed`, gapRemoved({ cold: ms.kernel, warm: ms.warm }, ms[side]), removed);
    report(`${side}: bytes read over the kernel's`, runs.bytesOverKernel(side), bytes);
  }
}
