import type { Result, SimulatedPolicy } from "./simulate";
import type { Trace } from "./trace/trace";

const SWEEP_SIZES = 7;
/** More memory must save more than this share of the time to be worth having. */
const CLOSE_ENOUGH = 1.05;

/** Powers of two in bytes, up to the first that holds all that the trace reads. */
export function sweepSizes({ footprint }: Trace): number[] {
  const largest = 2 ** Math.ceil(Math.log2(footprint.bytes));
  const sizes = Array.from({ length: SWEEP_SIZES }, (_, index) => largest / 2 ** (SWEEP_SIZES - 1 - index));
  return sizes.filter((bytes) => bytes >= footprint.bytes / footprint.blocks);
}

/** Of these policies, the least memory that comes close to the best time; and at that size the earliest named that does. */
export function recommend(results: readonly Result[], policies: readonly SimulatedPolicy[]): Result | undefined {
  const candidates = results.filter(({ policy }) => policies.includes(policy));
  const best = Math.min(...candidates.map(({ elapsed }) => elapsed));
  return candidates
    .filter(({ elapsed }) => elapsed <= CLOSE_ENOUGH * best)
    .sort((a, b) => a.cacheBlocks - b.cacheBlocks || policies.indexOf(a.policy) - policies.indexOf(b.policy))
    .at(0);
}
