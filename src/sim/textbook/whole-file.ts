import type { ModelSettings } from "../../predict/ppm/settings";
import { extend, type History, type Partitions, record, select, type TrieNode } from "../../predict/ppm/trie";
import { computeAfter, type Machine } from "../machine/machine";
import type { Tally } from "../machine/tally";
import { firstBlocks, objectOf, referencesOfOpen } from "../trace/trace";
import { PROGRESS_EVERY } from "../tuning";
import type { CacheSetup } from "./buffers";
import { GreatestFirst, LeastRecent, type Order } from "./order";

/** "most-opened" keeps the files that have been opened most often so far. Settings mean LRU with PPM's prefetches. */
export type WholeFileRule = "lru" | "most-opened" | ModelSettings;

/** Kroeger's measure (1996, chapter 3): one sequence of opens, a cache of whole files, and prefetches that take no time. */
export function wholeFile(machine: Machine, { capacity, preload }: CacheSetup, rule: WholeFileRule): Tally {
  const { trace, model, tally } = machine;
  const objects = trace.names.length || trace.bytes.length;
  const blocksIn = new Int32Array(objects);
  for (const block of firstBlocks(trace, Number.POSITIVE_INFINITY)) blocksIn[objectOf(trace, block)]++;
  /** The opens so far, negated so that the heap gives the fewest. Among equals the least recent goes. */
  const rarity = new Float64Array(objects);
  const opens = new Int32Array(objects);
  const order: Order = rule === "most-opened" ? new GreatestFirst(rarity) : new LeastRecent();
  const isCached = new Uint8Array(objects);
  let free = capacity;

  /** Returns the blocks fetched. */
  const admit = (file: number): number => {
    if (isCached[file] === 1) {
      order.remove(file);
      order.add(file);
      return 0;
    }
    if (blocksIn[file] > capacity) return blocksIn[file];
    for (free -= blocksIn[file]; free < 0; ) {
      const { victim } = order;
      order.remove(victim);
      isCached[victim] = 0;
      free += blocksIn[victim];
    }
    isCached[file] = 1;
    order.add(file);
    return blocksIn[file];
  };
  for (const block of firstBlocks(trace, Math.min(preload, capacity))) admit(objectOf(trace, block));

  const nodes: TrieNode[] = [];
  const node = (symbol: number): TrieNode => (nodes[symbol] ??= { symbol, count: 0, children: [] });
  const partitions: Partitions = { read: node, edit: node };
  let history: History = [];
  for (let at = 0; at < trace.block.length; at++) {
    if (at % PROGRESS_EVERY === 0) machine.onProgress(at);
    if (trace.opens[at] === 0) continue;
    const file = objectOf(trace, trace.block[at]);
    const missed = isCached[file] === 0;
    for (const reference of referencesOfOpen(trace, at)) {
      tally.served(reference, missed);
      tally.computeUs += computeAfter(trace, model, reference);
    }
    rarity[file] = -(++opens[file] + at / trace.block.length);
    tally.fetches += admit(file);
    if (typeof rule === "string") continue;
    record(partitions, rule, history, file);
    history = extend(history, file, rule.order);
    for (const { symbol } of select(partitions, history, rule.threshold).reverse()) tally.fetches += admit(symbol);
  }
  tally.cost = tally.fetches;
  tally.stallUs = tally.misses * model.latencyUs;
  tally.driverUs = tally.fetches * model.driverUs;
  return tally;
}
