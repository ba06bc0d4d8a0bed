import type { Block } from "./block-table";

/** Microseconds since any fixed moment. */
export type Clock = () => number;

export enum Urgency {
  /** A reader is waiting, so it goes ahead of prefetches. */
  Demand,
  Prefetch,
  /** One of thousands, which the store may hold back and serve in the order of the disk. */
  Sweep,
}

/**
 * Where the bytes are. The manager calls these while it decides, then `submit` once, so that a
 * store can send each device one batch. A store answers every fetch with `CacheManager.fetched`.
 */
export interface BlockStore {
  fetch(block: Block, urgency: Urgency): void;
  evict(block: Block): void;
  /** How many of a missing block's pages were ours before. They are ours again if its reader brings them back first. */
  formerPages?(block: Block): number;
  /** The block's row is about to be reused. */
  forget(block: Block): void;
  submit(): void;
}
