import type { Block, BlockTable } from "./block-table";
import type { Placeholders } from "./control/placeholders";
import type { Pools } from "./control/pools";
import type { Device } from "./device";
import type { HintIndex } from "./hints/hint-index";
import type { Lane } from "./hints/stream";

export const NO_BID = -1;

/** What a policy sees of the manager. */
export interface CacheView {
  readonly blocks: BlockTable;
  readonly hints: HintIndex;
  readonly devices: readonly Device[];
  readonly pools: Pools;
  readonly placeholders: Placeholders;
  readonly capacityPages: number;
  readonly maxBlocks: number;
  /** Changes between rounds of decisions, so that work can be reused within one. */
  readonly round: number;
  /** Only a demand miss may take a block that was prefetched and not yet read. */
  mayEvict(block: Block, forDemand: boolean): boolean;
  /** The policy no longer remembers this block. */
  forgetIfUnused(block: Block): void;
}

/** Decides what to fetch and what to give up for it. The manager keeps the books and the guards. */
export interface Policy {
  /** Whether any hint, however far off, may take a buffer that no one values. A bid of 0 then finds only such victims. */
  readonly fillsIdleBuffers: boolean;

  /** Whether this hint is never worth a fetch, and so must not hold up those after it. */
  isTooUnlikely(lane: Lane, position: number): boolean;

  /** The worth of fetching the missing block at `position` now, or `NO_BID`. The highest goes first. */
  bid(lane: Lane, position: number): number;

  /**
   * A block worth less than `bid`, or `NO_BLOCK`. A demand miss has no lane. `standIn` is the block
   * that was kept in place of the wanted one, if any, and its owner is asked first.
   */
  victim(bid: number, lane: Lane | undefined, position: number, standIn: Block): Block;

  /** A block that we hold is being prefetched, or read. Each piece of a block counts. */
  touched(block: Block): void;

  /** Once for each use of a block, held or not, after the access's hint has been removed. */
  accessed(block: Block, hinted: boolean): void;

  /** A block that we hold has lost its last hint without being read. */
  abandoned(block: Block): void;

  /** We no longer hold this block. */
  departed(block: Block): void;

  remembers(block: Block): boolean;

  /** Which estimator keeps a block that has no hints. */
  keeper(block: Block): "lru" | "postHint" | undefined;
}
