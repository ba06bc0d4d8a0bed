import type { Block } from "../cache/block-table";
import { countBits, resized } from "../cache/columns";
import type { Drops } from "./drops";
import type { KnownFile } from "./file-table";

/**
 * The store whose bytes live in the kernel's page cache. It remembers which pages of each block
 * were absent when it fetched them, and evicting drops those pages and no others. The record is kept
 * after an eviction, while the block is still hinted: a reader that brings the pages back before we do would otherwise
 * take them out of the budget for good.
 */
export class SharedStore {
  private ownedMask = new Uint32Array(0);
  private version = new Float64Array(0);

  arrived(block: Block, version: number, ownedMask: number): void {
    if (block >= this.version.length) {
      this.ownedMask = resized(this.ownedMask, 2 * block);
      this.version = resized(this.version, 2 * block);
    }
    this.ownedMask[block] = ownedMask | (version === this.version[block] ? this.ownedMask[block] : 0);
    this.version[block] = version;
  }

  ownedPages(block: Block): number {
    return block < this.ownedMask.length ? countBits(this.ownedMask[block] | 0) : 0;
  }

  forget(block: Block): void {
    if (block < this.ownedMask.length) this.ownedMask[block] = 0;
  }

  evict(block: Block, file: KnownFile, firstPage: number, drops: Drops): void {
    drops.add(file, this.version[block], firstPage, this.ownedMask[block]);
  }
}
