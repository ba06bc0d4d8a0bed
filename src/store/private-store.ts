import type { Block, BlockTable } from "../cache/block-table";
import { resized } from "../cache/columns";
import { PAGE_BYTES } from "../kernel/addon";
import { totalBytes } from "../kernel/memory";
import { Slab } from "./slab";

/**
 * The store whose bytes live in the daemon's own slab. A block keeps the stamp that its file had
 * before it was read, and serves only a reader whose own open has just found the same one.
 */
export class PrivateStore {
  private readonly slab = new Slab();
  private frame = new Int32Array(0);
  /** 0 for a block that has no bytes. */
  private stamp = new Float64Array(0);

  constructor(private readonly blocks: BlockTable) {}

  /** The largest budget that it can serve. */
  get maxPages(): number {
    return this.slab.frames;
  }

  get usedBytes(): number {
    return this.slab.usedFrames * PAGE_BYTES;
  }

  /** Call before the first fetch. */
  open(capacityPages: number): void {
    if (Number.isFinite(this.slab.frames)) return;
    this.slab.map(capacityPages, Math.min(2 ** 31 - 1, Math.floor(totalBytes() / PAGE_BYTES)));
  }

  holds(block: Block, stamp: number): boolean {
    return stamp !== 0 && block < this.stamp.length && this.stamp[block] === stamp;
  }

  /** Copies what a held block has of the bytes that `target` stands for, which begin at `offset` in the file. */
  copy(block: Block, target: Buffer, offset: number): void {
    const start = this.blocks.firstPage[block] * PAGE_BYTES;
    const from = Math.max(start, offset);
    const to = Math.min(start + this.blocks.pages[block] * PAGE_BYTES, offset + target.length);
    this.slab.copy(this.frame[block], from - start, to - from, target, from - offset);
  }

  /** Takes frames for a block that is about to be fetched. */
  reserve(block: Block): void {
    if (block >= this.frame.length) {
      this.frame = resized(this.frame, 2 * block);
      this.stamp = resized(this.stamp, 2 * block);
    }
    this.frame[block] = this.slab.take(this.blocks.pages[block]);
  }

  frameOf(block: Block): number {
    return this.frame[block];
  }

  arrived(block: Block, succeeded: boolean, stamp: number): void {
    if (succeeded) this.stamp[block] = stamp;
    else this.evict(block);
  }

  evict(block: Block): void {
    this.stamp[block] = 0;
    this.slab.give(this.frame[block], this.blocks.pages[block]);
  }

  /** Free frames that the shared store has since been given the budget for go back to the kernel. */
  trim(unusedPages: number): void {
    this.slab.trim(unusedPages);
  }
}
