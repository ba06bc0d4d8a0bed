import type { Result, SimulatedPolicy } from "./simulate";
import type { Trace } from "./trace/trace";
import { SWEEP } from "./tuning";

/** Powers of two in bytes, up to the first that holds all that the trace reads. */
export function sweepSizes({ footprint }: Trace): number[] {
  const largest = 2 ** Math.ceil(Math.log2(footprint.bytes));
  const sizes = Array.from({ length: SWEEP.sizes }, (_, index) => largest / 2 ** (SWEEP.sizes - 1 - index));
  return sizes.filter((bytes) => bytes >= footprint.bytes / footprint.blocks);
}

/** Of these policies, the least memory that comes close to the best time; and at that size the earliest named that does. */
export function recommend(results: readonly Result[], policies: readonly SimulatedPolicy[]): Result | undefined {
  const candidates = results.filter(({ policy }) => policies.includes(policy));
  const best = Math.min(...candidates.map(({ elapsed }) => elapsed));
  return candidates
    .filter(({ elapsed }) => elapsed <= SWEEP.closeEnough * best)
    .sort((a, b) => a.cacheBlocks - b.cacheBlocks || policies.indexOf(a.policy) - policies.indexOf(b.policy))
    .at(0);
}
