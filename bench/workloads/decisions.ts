import type { Block } from "../../src/cache/block-table";
import { CacheManager } from "../../src/cache/manager";
import { createPolicy } from "../../src/cache/policies/create";
import { interleave, report, type Workload } from "../measure";

const CACHE_BLOCKS = 8192;
const WARM_UP = 50_000;
const DECISIONS = 200_000;

/**
 * Microseconds for one access and the decisions that follow it, with `outstanding` hints in the
 * manager itself (no window) and a full cache, so that every fetch needs a victim.
 */
function decisionUs(outstanding: number): number {
  let nowUs = 0;
  let fetching: Block[] = [];
  const manager = new CacheManager({
    capacityPages: CACHE_BLOCKS,
    maxBlocks: CACHE_BLOCKS,
    clock: () => nowUs,
    policy: (cache) => createPolicy("tiptoe", cache),
    store: () => ({ fetch: (block) => fetching.push(block), evict: () => {}, forget: () => {}, submit: () => {} }),
  });
  const device = manager.addDevice();
  const stream = manager.openStream(0);
  const hint = (file: number): void => manager.hint(stream, manager.blocks.add(file, 0, 1, device.id), 1);
  for (let file = 0; file < outstanding; file++) hint(file);
  let started = 0;
  for (let file = 0; file < WARM_UP + DECISIONS; file++) {
    if (file === WARM_UP) started = performance.now();
    manager.dispatch();
    nowUs += 50;
    for (const block of fetching) manager.fetched(block, 1);
    fetching = [];
    manager.access(stream, manager.blocks.find(file, 0, 1));
    hint(outstanding + file);
  }
  if (stream.fetches < DECISIONS) throw new Error("the manager stopped prefetching");
  return (1000 * (performance.now() - started)) / DECISIONS;
}

export const decisions: Workload = {
  needsNoDisk: true,
  async run({ rounds }): Promise<void> {
    const sides = { "100,000 hints": async () => decisionUs(1e5), "1,000,000 hints": async () => decisionUs(1e6) };
    const us = await interleave("the cost of a decision", rounds, sides, { unit: "µs" });
    report("a million over 100,000", us["1,000,000 hints"] / us["100,000 hints"], { atMost: 2 });
  },
};
