import type { BlockList } from "../block-links";
import { NO_BLOCK } from "../block-table";

/** One owner's blocks of one priority, least recently used first. */
export interface Pool extends BlockList {
  readonly owner: Owner;
  readonly priority: number;
}

/** A stream as the holder of cached blocks: the priorities that it has set, and a pool for each (Cao 1996, 4.1.1). */
export class Owner {
  /** By file. A file that is not here has priority 0. */
  readonly filePriorities = new Map<number, number>();
  /** The priorities whose pools give up their most recent block first. */
  readonly mruPriorities = new Set<number>();
  /** Highest priority first. An empty one is removed, unless it is the usual one. */
  readonly pools: Pool[] = [];
  /** Blocks that hints speak for, so that priorities do not. */
  readonly hinted: Pool = { owner: this, priority: 0, first: NO_BLOCK, last: NO_BLOCK };
  private readonly usual: Pool = { ...this.hinted };

  /** `streamId` is unset when it ends, and its blocks then have no owner. */
  constructor(public streamId: number | undefined) {
    this.pools.push(this.usual);
  }

  /** Whether it would give up its blocks in plain LRU order. */
  get isOblivious(): boolean {
    return this.pools.length === 1 && this.mruPriorities.size === 0;
  }

  priorityOf(file: number): number {
    return this.filePriorities.size === 0 ? 0 : (this.filePriorities.get(file) ?? 0);
  }

  poolAt(priority: number): Pool {
    if (priority === 0) return this.usual;
    const index = this.indexOf(priority);
    if (this.pools[index]?.priority !== priority) {
      this.pools.splice(index, 0, { owner: this, priority, first: NO_BLOCK, last: NO_BLOCK });
    }
    return this.pools[index];
  }

  dropIfEmpty(pool: Pool): void {
    if (pool.first === NO_BLOCK && pool.priority !== 0) this.pools.splice(this.indexOf(pool.priority), 1);
  }

  private indexOf(priority: number): number {
    let low = 0;
    for (let high = this.pools.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.pools[middle].priority > priority) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
