import type { CacheSetup } from "../textbook/buffers";
import { Future } from "../textbook/future";
import { GreatestFirst } from "../textbook/order";
import { firstBlocks, NONE, type Trace, weightOf } from "../trace/trace";
import { WEIGHTED_OPTIMUM } from "../tuning";
import { heaviestSpans } from "./kept-spans";
import { PageSet } from "./page-set";
import type { Pager } from "./paging";

/** The cheapest schedule for one who knows the future and has no free time. */
export interface Optimum {
  cost: number;
  /** By reference, the preloaded pages first: 1 if its page stays until its next one. */
  isKept: Uint8Array;
}

/** Undefined if the weights differ and the trace is over the limits of `WEIGHTED_OPTIMUM`. */
export function findOptimum(trace: Trace, { capacity, preload }: CacheSetup): Optimum | undefined {
  const { block, footprint } = trace;
  const isEasy = capacity >= footprint.blocks || (trace.weight?.every((one, _, all) => one === all[0]) ?? true);
  const { references, steps } = WEIGHTED_OPTIMUM;
  if (!isEasy && (block.length > references || block.length * capacity > steps)) return undefined;

  const preloaded = firstBlocks(trace, Math.min(preload, capacity));
  const sequence = new Int32Array(preloaded.length + block.length);
  sequence.set(preloaded);
  sequence.set(block, preloaded.length);
  const pages = trace.bytes.length;
  const weightAt = (at: number): number => weightOf(trace, sequence[at]);
  const isKept = isEasy
    ? beladySpans(sequence, pages, capacity)
    : heaviestSpans(nextReferences(sequence, pages), weightAt, capacity);

  const isCached = new Uint8Array(pages);
  let cost = 0;
  for (let at = 0; at < sequence.length; at++) {
    if (at >= preloaded.length && isCached[sequence[at]] === 0) cost += weightAt(at);
    isCached[sequence[at]] = isKept[at];
  }
  return { cost, isKept };
}

export function optimalPager({ isKept }: Optimum): Pager {
  const spare = new PageSet();
  let at = 0;
  return {
    reference(page, needsRoom): number {
      const victim = needsRoom ? spare.any : NONE;
      spare.delete(victim);
      if (isKept[at++] === 1) spare.delete(page);
      else spare.add(page);
      return victim;
    },
  };
}

function nextReferences(sequence: Int32Array, pages: number): Int32Array {
  const next = new Int32Array(sequence.length);
  const upcoming = new Int32Array(pages).fill(NONE);
  for (let at = sequence.length - 1; at >= 0; at--) {
    next[at] = upcoming[sequence[at]];
    upcoming[sequence[at]] = at;
  }
  return next;
}

/** When weights do not matter it is best to evict the page needed last, which is much quicker to work out. */
function beladySpans(sequence: Int32Array, pages: number, capacity: number): Uint8Array {
  const isKept = new Uint8Array(sequence.length).fill(1);
  const future = new Future(sequence, pages);
  const order = new GreatestFirst(future.nextOf);
  const lastReference = new Int32Array(pages).fill(NONE);
  let free = capacity;
  for (let at = 0; at < sequence.length; at++) {
    const page = sequence[at];
    const isMiss = lastReference[page] === NONE || isKept[lastReference[page]] === 0;
    if (isMiss && free-- <= 0) {
      isKept[lastReference[order.victim]] = 0;
      order.remove(order.victim);
    }
    future.pass(at);
    lastReference[page] = at;
    if (isMiss) order.add(page);
    else order.renew(page);
  }
  return isKept;
}
