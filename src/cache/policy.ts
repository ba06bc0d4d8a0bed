import type { Block, BlockTable } from "./block-table";
import type { Device } from "./device";
import type { HintIndex } from "./hints/hint-index";
import type { Lane } from "./hints/lane";

export const NO_BID = -1;

/** What a policy sees of the manager. */
export interface CacheView {
  readonly blocks: BlockTable;
  readonly hints: HintIndex;
  readonly devices: readonly Device[];
  readonly capacityPages: number;
  readonly maxBlocks: number;
  /** Changes between rounds of decisions, so that work can be reused within one. */
  readonly round: number;
  mayEvict(block: Block): boolean;
  /** The policy no longer remembers this block. */
  forgetIfUnused(block: Block): void;
}

/** Decides what to fetch and what to give up for it. The manager keeps the books and the guards. */
export interface Policy {
  readonly name: string;

  /** Whether this hint is never worth a fetch, and so must not hold up those after it. */
  isTooUnlikely(lane: Lane, position: number): boolean;

  /** The worth of fetching the missing block at `position` now, or `NO_BID`. The highest goes first. */
  bid(lane: Lane, position: number): number;

  /** A block worth less than `bid`, or `NO_BLOCK`. A demand miss has no lane. */
  victim(bid: number, lane: Lane | undefined, position: number): Block;

  /** Told after the access's hint, if it had one, has been removed. */
  accessed(block: Block, hinted: boolean): void;

  /** A block that we hold has lost its last hint without being read. */
  abandoned(block: Block): void;

  /** We no longer hold this block. */
  departed(block: Block): void;

  remembers(block: Block): boolean;

  /** Which estimator keeps a block that has no hints. */
  keeper(block: Block): "lru" | "postHint";
}
