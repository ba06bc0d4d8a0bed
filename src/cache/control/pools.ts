import { BlockLinks } from "../block-links";
import { type Block, type BlockTable, NO_BLOCK } from "../block-table";
import { NO_CLAIM } from "../hints/hint-index";
import type { Owner, Pool } from "./owner";

/**
 * Who owns each held block, and which of its blocks an owner would rather lose. A block belongs
 * to the stream that last read or prefetched it. Priorities order one owner's blocks and say
 * nothing about another's, so no one gains by raising them all.
 */
export class Pools {
  private readonly links = new BlockLinks();
  private readonly poolOf: (Pool | undefined)[] = [];

  constructor(
    private readonly blocks: BlockTable,
    private readonly mayEvict: (block: Block) => boolean,
  ) {}

  /** Nothing, for a block that is not held or whose stream has ended. */
  ownerOf(block: Block): Owner | undefined {
    const owner = this.poolOf.at(block)?.owner;
    return owner?.streamId === undefined ? undefined : owner;
  }

  /** The priority that one of `owner`'s blocks has now. */
  priorityOf(owner: Owner, block: Block): number {
    const pool = this.poolOf.at(block);
    return pool?.owner === owner && pool !== owner.hinted ? pool.priority : owner.priorityOf(this.blocks.file[block]);
  }

  /** The block becomes `owner`'s most recent, at its file's priority. That ends a temporary one. */
  take(owner: Owner, block: Block): void {
    this.remove(block);
    const pool = owner.poolAt(owner.priorityOf(this.blocks.file[block]));
    this.add(pool, block, pool.last);
  }

  /** Moves a held block to the end of a pool that goes last, unless it is another owner's. Returns whether it did. */
  prioritise(owner: Owner, block: Block, priority: number): boolean {
    if (this.blocks.charge[block] === 0 || (this.ownerOf(block) ?? owner) !== owner) return false;
    this.remove(block);
    const pool = owner.poolAt(priority);
    this.add(pool, block, owner.mruPriorities.has(priority) ? NO_BLOCK : pool.last);
    return true;
  }

  /** The block has lost its last hint. */
  unhinted(block: Block): void {
    const owner = this.ownerOf(block);
    if (owner !== undefined && this.poolOf[block] === owner.hinted) this.take(owner, block);
  }

  remove(block: Block): void {
    const pool = this.poolOf.at(block);
    if (pool === undefined) return;
    this.links.remove(pool, block);
    this.poolOf[block] = undefined;
    pool.owner.dropIfEmpty(pool);
  }

  /** The unhinted block that `owner` gives up first, or `NO_BLOCK`. */
  spare(owner: Owner): Block {
    for (let index = owner.pools.length - 1; index >= 0; index--) {
      const pool = owner.pools[index];
      const mru = owner.mruPriorities.has(pool.priority);
      for (let block = mru ? pool.last : pool.first; block !== NO_BLOCK; ) {
        const next = mru ? this.links.before(block) : this.links.after(block);
        if (this.blocks.claim[block] !== NO_CLAIM) {
          this.remove(block);
          this.add(owner.hinted, block, NO_BLOCK);
        } else if (this.mayEvict(block)) return block;
        block = next;
      }
    }
    return NO_BLOCK;
  }

  private add(pool: Pool, block: Block, after: Block): void {
    while (this.poolOf.length <= block) this.poolOf.push(undefined);
    this.links.insert(pool, block, after);
    this.poolOf[block] = pool;
  }
}
