import { PrefetchdError } from "../../protocol/errors";
import type { MachineModel } from "../machine/model";
import { Tally } from "../machine/tally";
import { firstBlocks, type Trace } from "../trace/trace";
import { OPTIMAL } from "../tuning";
import type { CacheSetup } from "./buffers";

/** The best way found to a cursor and a set of cached blocks, with the disk idle. */
interface Way {
  stallUs: number;
  fetches: number;
  /** The references that waited, latest first. */
  waits: { at: number; before: Way["waits"] } | undefined;
}

/**
 * The least elapsed time in the unit-time model. Some best schedule always fetches the next missing
 * block and evicts the one needed last (Cao 1995, 2.2), so this tries every choice of *when*.
 */
export function optimal(trace: Trace, { isUnitTime, hitUs, latencyUs }: MachineModel, setup: CacheSetup): Tally {
  const sequence = trace.block;
  const fetchTime = latencyUs / hitUs;
  if (!isUnitTime || !Number.isInteger(fetchTime))
    throw new PrefetchdError("usage", "optimal needs a whole --fetch-time");
  if (sequence.length > OPTIMAL.references) throw tooLarge(`${OPTIMAL.references} references`);
  const bits = Array.from(sequence, (block) => 1n << BigInt(block));
  const preloaded = firstBlocks(trace, Math.min(setup.preload, setup.capacity));
  const ways = Array.from({ length: sequence.length + 1 }, () => new Map<bigint, Way>());
  let states = 0;
  const reach = (cursor: number, cached: bigint, way: Way): void => {
    const known = ways[cursor].get(cached);
    if (known !== undefined && (known.stallUs - way.stallUs || known.fetches - way.fetches) <= 0) return;
    if (++states > OPTIMAL.states) throw tooLarge(`${OPTIMAL.states} states; use a shorter trace or a smaller cache`);
    ways[cursor].set(cached, way);
  };
  reach(
    0,
    preloaded.reduce((set, block) => set | (1n << BigInt(block)), 0n),
    { stallUs: 0, fetches: 0, waits: undefined },
  );

  for (let cursor = 0; cursor < sequence.length; cursor++) {
    // A fetch of the block at the cursor leads back to this cursor, so those states go first.
    for (const wanted of [0n, bits[cursor]]) {
      for (const [cached, way] of [...ways[cursor]].filter(([set]) => (set & bits[cursor]) === wanted)) {
        if (wanted !== 0n) reach(cursor + 1, cached, way);
        const position = bits.findIndex((bit, at) => at >= cursor && (cached & bit) === 0n);
        if (position < 0) continue;
        const isFull = cached.toString(2).replaceAll("0", "").length === setup.capacity;
        const kept = cached & ~(isFull ? neededLast(bits, cursor, cached) : 0n);
        const stop = bits.findIndex((bit, at) => at >= cursor && (kept & bit) === 0n);
        if (stop < position) continue;
        const stallUs = Math.max(0, fetchTime - (position - cursor)) * hitUs;
        reach(Math.min(position, cursor + fetchTime), kept | bits[position], {
          stallUs: way.stallUs + stallUs,
          fetches: way.fetches + 1,
          waits: stallUs > 0 ? { at: position, before: way.waits } : way.waits,
        });
      }
    }
    ways[cursor].clear();
  }
  const [best] = [...ways[sequence.length].values()].sort((a, b) => a.stallUs - b.stallUs || a.fetches - b.fetches);
  return tallyOf(trace, best, hitUs);
}

function neededLast(bits: bigint[], cursor: number, cached: bigint): bigint {
  let unseen = cached;
  for (let at = cursor; at < bits.length && (unseen & (unseen - 1n)) !== 0n; at++) unseen &= ~bits[at];
  return unseen & -unseen;
}

function tallyOf(trace: Trace, { stallUs, fetches, waits }: Way, hitUs: number): Tally {
  const waited = new Set<number>();
  for (let wait = waits; wait !== undefined; wait = wait.before) waited.add(wait.at);
  const tally = new Tally(trace);
  for (const at of trace.block.keys()) tally.served(at, waited.has(at));
  return Object.assign(tally, { stallUs, fetches, cost: fetches, computeUs: trace.block.length * hitUs });
}

function tooLarge(limit: string): PrefetchdError {
  return new PrefetchdError("too_large", `optimal is for small inputs: at most ${limit}`);
}
