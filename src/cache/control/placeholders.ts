import { type Block, NO_BLOCK } from "../block-table";

/**
 * LRU-SP's memory of overruled choices (Cao 1996, 3.2). When an owner gives up B to keep A, A stands
 * in B's place in the queue. If B is then missed first, the mistake is paid for from that place and
 * not by another client. A placeholder ends when its place leaves the queue, since plain LRU would
 * have lost B by then too. So a place has one at most, which bounds what the paper leaves unbounded.
 */
export class Placeholders {
  private readonly standIns = new Map<Block, Block>();
  private readonly displaced = new Map<Block, Block>();

  constructor(private readonly onForgotten: (block: Block) => void) {}

  /** The block that was kept in place of this missing one, or `NO_BLOCK`. */
  standInFor(block: Block): Block {
    return this.standIns.size === 0 ? NO_BLOCK : (this.standIns.get(block) ?? NO_BLOCK);
  }

  /** `kept` has moved into the place of `given`, which is about to be evicted. */
  swapped(kept: Block, given: Block): void {
    const rightful = this.displaced.get(given) ?? given;
    this.vacated(kept);
    this.displaced.delete(given);
    this.displaced.set(kept, rightful);
    this.standIns.set(rightful, kept);
  }

  /** The block has left its place: it was read, or evicted. */
  vacated(block: Block): void {
    const rightful = this.displaced.size === 0 ? undefined : this.displaced.get(block);
    if (rightful === undefined) return;
    this.displaced.delete(block);
    this.standIns.delete(rightful);
    this.onForgotten(rightful);
  }

  /** The block is coming back. */
  returned(block: Block): void {
    const standIn = this.standInFor(block);
    if (standIn !== NO_BLOCK) this.vacated(standIn);
  }
}
