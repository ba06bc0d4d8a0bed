import { BLOCK_PAGES, type Block, NO_BLOCK, State } from "../cache/block-table";
import { NO_CLAIM } from "../cache/hints/hint-index";
import type { HintStream } from "../cache/hints/stream";
import type { CacheManager } from "../cache/manager";
import { PAGE_BYTES } from "../io/addon";
import type { KnownFile } from "../io/file-table";
import { BOUNDS } from "../protocol/limits";

/** Translates the byte ranges that a stream has read into accesses to the manager's blocks. */
export class Accesses {
  constructor(
    private readonly manager: CacheManager,
    private readonly stream: HintStream,
  ) {}

  isHinted(block: Block): boolean {
    return this.manager.hints.claimOf(this.stream, block) !== NO_CLAIM;
  }

  /** The blocks that a read stands for, in file order. */
  blocksUnder(file: KnownFile, offset: number, length: number): Block[] {
    const found: Block[] = [];
    if (length === 0) return found;
    const first = Math.max(file.firstPage, Math.floor(offset / PAGE_BYTES));
    const end = Math.min(file.endPage, Math.ceil((offset + length) / PAGE_BYTES), first + BOUNDS.blocks * BLOCK_PAGES);
    for (let page = first; page < end && found.length < file.blocks; ) {
      const stop = Math.min(end, page - (page % BLOCK_PAGES) + BLOCK_PAGES);
      this.addFromSpan(file.id, page, stop, found);
      page = stop;
    }
    return found;
  }

  report(found: readonly Block[]): void {
    for (const block of found) {
      // One access can pass over, and so remove, another of these blocks.
      if (this.manager.blocks.state[block] !== State.Free) this.manager.access(this.stream, block);
    }
  }

  /** The very range that was hinted; else the hinted ranges that it touches; else any that it touches. */
  private addFromSpan(file: number, first: number, end: number, found: Block[]): void {
    const { blocks } = this.manager;
    const touched: Block[] = [];
    for (let block = blocks.firstInSpan(file, first); block !== NO_BLOCK; block = blocks.nextInSpan(block)) {
      const start = blocks.firstPage[block];
      const stop = start + blocks.pages[block];
      if (start === first && stop === end && this.isHinted(block)) {
        found.push(block);
        return;
      }
      if (start < end && stop > first) touched.push(block);
    }
    const hinted = touched.filter((block) => this.isHinted(block));
    found.push(...(hinted.length > 0 ? hinted : touched).sort((a, b) => blocks.firstPage[a] - blocks.firstPage[b]));
  }
}
