import type { Block } from "../cache/block-table";

/**
 * Serves a long queue of blocks in sweeps across the disk. Each sweep takes all that is waiting, in order of position, and
 * what comes meanwhile waits for the next (FSCAN), so no block waits longer than two sweeps.
 */
export class Elevator {
  private readonly waiting = new Set<Block>();
  /** The present sweep, last block first. */
  private sweep: Block[] = [];

  constructor(private readonly positionOf: (block: Block) => number) {}

  get size(): number {
    return this.waiting.size;
  }

  add(block: Block): void {
    this.waiting.add(block);
  }

  /** Returns whether it was waiting. */
  remove(block: Block): boolean {
    return this.waiting.delete(block);
  }

  /** There must be a block waiting. */
  next(): Block {
    for (;;) {
      if (this.sweep.length === 0)
        this.sweep = [...this.waiting].sort((a, b) => this.positionOf(b) - this.positionOf(a));
      const block = this.sweep.pop() as Block;
      if (this.waiting.delete(block)) return block;
    }
  }
}
