import { BLOCK_PAGES, type Block, NO_BLOCK, State } from "../cache/block-table";
import { NO_CLAIM } from "../cache/hints/hint-index";
import { PAGE_BYTES } from "../kernel/addon";
import type { Read } from "../protocol/requests";
import type { KnownFile } from "../store/file-table";
import { MAX_BLOCKS } from "../store/tuning";
import type { StreamContext } from "./stream-context";

/** Translates the byte ranges that a stream has read into accesses to the manager's blocks. */
export class Accesses {
  constructor(private readonly context: StreamContext) {}

  isHinted(block: Block): boolean {
    return this.context.manager.hints.claimOf(this.context.stream, block) !== NO_CLAIM;
  }

  blocksOf({ path, offset, length }: Read): Block[] {
    const { store, storeName, credentials } = this.context;
    const file = store.files.find(storeName, credentials, path);
    return file === undefined ? [] : this.blocksUnder(file, offset, length);
  }

  /** The blocks that a read stands for, in file order. */
  blocksUnder(file: KnownFile, offset: number, length: number): Block[] {
    const found: Block[] = [];
    if (length === 0) return found;
    const first = Math.max(file.firstPage, Math.floor(offset / PAGE_BYTES));
    const end = Math.min(file.endPage, Math.ceil((offset + length) / PAGE_BYTES), first + MAX_BLOCKS * BLOCK_PAGES);
    for (let page = first; page < end && found.length < file.blocks; ) {
      const stop = Math.min(end, page - (page % BLOCK_PAGES) + BLOCK_PAGES);
      this.addFromSpan(file.id, page, stop, found);
      page = stop;
    }
    return found;
  }

  /** Every block that has a page of the range. */
  blocksTouching(file: KnownFile, offset: number, length: number): Block[] {
    const { manager, store } = this.context;
    const { firstPage, pages } = manager.blocks;
    const [first, end] = [Math.floor(offset / PAGE_BYTES), Math.ceil((offset + length) / PAGE_BYTES)];
    const isLong = end - first >= file.blocks * BLOCK_PAGES;
    const near = isLong ? store.files.blocksOf(file) : [];
    for (let page = first - (first % BLOCK_PAGES); !isLong && page < end; page += BLOCK_PAGES) {
      for (
        let block = manager.blocks.firstInSpan(file.id, page);
        block !== NO_BLOCK;
        block = manager.blocks.nextInSpan(block)
      )
        near.push(block);
    }
    return near.filter((block) => length > 0 && firstPage[block] < end && firstPage[block] + pages[block] > first);
  }

  report(found: readonly Block[]): void {
    const { manager, stream, storeName } = this.context;
    for (const block of found) {
      // One access can pass over, and so remove, another of these blocks.
      if (manager.blocks.state[block] !== State.Free) manager.access(stream, block, storeName === "shared");
    }
  }

  /** The very range that was hinted; else the hinted ranges that it touches; else any that it touches. */
  private addFromSpan(file: number, first: number, end: number, found: Block[]): void {
    const { blocks } = this.context.manager;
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
