import { type Block, type BlockTable, NO_BLOCK } from "../block-table";
import { resized } from "../columns";
import { EPOCH, NOWHERE, PositionSet, roomFor } from "../position-set";
import { HitProfile } from "./hit-profile";

/**
 * A recency queue that prices its own buffers: the LRU estimator, and the post-hint one (Tomkins,
 * 4.8.10). A block that it lets go stays on as a ghost, so that hits are profiled for every size
 * the queue could have. Entries carry rising stamps, and a depth is a rank among the stamps.
 */
export class GhostQueue {
  private readonly profile = new HitProfile();
  private held = new PositionSet(EPOCH);
  private ghosts = new PositionSet(EPOCH);
  private blockAt = new Int32Array(EPOCH);
  /** By block; 0 for one that is not in the queue. */
  private stampOf = new Int32Array(0);
  private nextStamp = 1;
  private pages = 0;

  constructor(private readonly blocks: BlockTable) {}

  has(block: Block): boolean {
    return block < this.stampOf.length && this.stampOf[block] !== 0;
  }

  holds(block: Block): boolean {
    return this.has(block) && this.held.has(this.stampOf[block]);
  }

  /** Counts an access that may or may not concern this queue. */
  tick(): void {
    this.profile.tick(this.held.count + this.ghosts.count);
  }

  /** Credits the block's depth with the time that holding it saves, and takes it out. */
  hit(block: Block, savedUs: number): void {
    if (!this.has(block)) return;
    this.profile.hit(this.depthOf(block), savedUs);
    this.remove(block);
  }

  push(block: Block): void {
    this.remove(block);
    if (block >= this.stampOf.length) this.stampOf = resized(this.stampOf, this.blocks.rows);
    if (this.nextStamp === this.blockAt.length) this.renumber();
    const stamp = this.nextStamp++;
    this.stampOf[block] = stamp;
    this.blockAt[stamp] = block;
    this.held.add(stamp);
    this.pages += this.blocks.pages[block];
  }

  /** Turns a held block into a ghost. */
  release(block: Block): void {
    if (!this.holds(block)) return;
    this.held.delete(this.stampOf[block]);
    this.ghosts.add(this.stampOf[block]);
  }

  remove(block: Block): void {
    if (!this.has(block)) return;
    this.held.delete(this.stampOf[block]);
    this.ghosts.delete(this.stampOf[block]);
    this.stampOf[block] = 0;
    this.pages -= this.blocks.pages[block];
  }

  /** Each block takes the other's place, or its absence. */
  swap(one: Block, other: Block): void {
    if (Math.max(one, other) >= this.stampOf.length) this.stampOf = resized(this.stampOf, this.blocks.rows);
    const stamp = this.stampOf[one];
    this.restamp(one, this.stampOf[other]);
    this.restamp(other, stamp);
  }

  /** The least recent held block, or the one after `block`. */
  oldest(after: Block = NO_BLOCK): Block {
    const stamp = this.held.next(after === NO_BLOCK ? 0 : this.stampOf[after] + 1);
    return stamp === NOWHERE ? NO_BLOCK : (this.blockAt[stamp] as Block);
  }

  /** The cost per buffer-access of letting go of a held block. */
  cost(block: Block): number {
    return this.profile.marginalCost(this.depthOf(block));
  }

  /** Removes and returns the oldest ghost, if the queue is longer than the cache could ever be. */
  trim(capacityPages: number, maxBlocks: number): Block {
    const fits = this.pages <= capacityPages && this.held.count + this.ghosts.count <= maxBlocks;
    if (fits || this.ghosts.count === 0) return NO_BLOCK;
    const block = this.blockAt[this.ghosts.next(0)] as Block;
    this.remove(block);
    return block;
  }

  private restamp(block: Block, stamp: number): void {
    this.pages += (Math.sign(stamp) - Math.sign(this.stampOf[block])) * this.blocks.pages[block];
    this.stampOf[block] = stamp;
    this.blockAt[stamp] = block;
  }

  private depthOf(block: Block): number {
    const stamp = this.stampOf[block];
    return this.held.countFrom(stamp) + this.ghosts.countFrom(stamp) - 1;
  }

  private renumber(): void {
    const { held, ghosts, blockAt } = this;
    const size = roomFor(held.count + ghosts.count + 1);
    this.held = new PositionSet(size);
    this.ghosts = new PositionSet(size);
    this.blockAt = new Int32Array(size);
    this.nextStamp = 1;
    for (let old = 1; old < blockAt.length; old++) {
      if (!held.has(old) && !ghosts.has(old)) continue;
      const stamp = this.nextStamp++;
      (held.has(old) ? this.held : this.ghosts).add(stamp);
      this.blockAt[stamp] = blockAt[old];
      this.stampOf[blockAt[old]] = stamp;
    }
  }
}
