import { BlockLinks, type BlockList, emptyList } from "../block-links";
import { type Block, NO_BLOCK } from "../block-table";
import { NO_CLAIM } from "../hints/hint-index";
import type { HintStream, Lane } from "../hints/stream";
import { Fate } from "../ledger";
import { type CacheView, NO_BID, type Policy } from "../policy";
import { NOWHERE, type PositionSet } from "../position-set";
import { LEAST_BELIEF, MAX_PASSED } from "../tuning";

/**
 * LRU-SP (Cao 1996, 3.2): one LRU queue picks the client that must give up a buffer, and the client
 * picks the block: an unhinted one by its priorities, or else the one that it needs last. AGGRESSIVE
 * prefetches whenever that does no harm; FORESTALL only inside the horizon or on a constrained device.
 */
export class LruSp implements Policy {
  readonly fillsIdleBuffers = false;
  private readonly links = new BlockLinks();
  private readonly queue = emptyList();
  /** The queue's old end, as far as it is prefetched and unread. Only a demand miss may take these. */
  private readonly overdue = emptyList();
  private readonly listOf: (BlockList | undefined)[] = [];

  constructor(
    private readonly cache: CacheView,
    private readonly prefetcher: "aggressive" | "forestall",
  ) {}

  isTooUnlikely({ stream }: Lane, position: number): boolean {
    return stream.probability[position] < LEAST_BELIEF;
  }

  bid(lane: Lane, position: number): number {
    const { stream, device } = lane;
    if (stream.trust < LEAST_BELIEF) return NO_BID;
    const distance = position - stream.cursor;
    const due =
      this.prefetcher === "aggressive" || distance < device.horizon || lane.constraint(this.cache.round) !== NOWHERE;
    return due ? 1 / (1 + distance) : 0;
  }

  victim(bid: number, lane: Lane | undefined, position: number, standIn: Block): Block {
    if (bid === 0) return NO_BLOCK;
    let victim = standIn === NO_BLOCK ? NO_BLOCK : this.ask(standIn, lane, position);
    if (victim === NO_BLOCK && lane === undefined && this.overdue.first !== NO_BLOCK) {
      victim = this.ask(this.overdue.first, lane, position);
    }
    for (let candidate = this.queue.first; victim === NO_BLOCK && candidate !== NO_BLOCK; ) {
      const next = this.links.after(candidate);
      victim = this.ask(candidate, lane, position);
      if (victim !== NO_BLOCK) break;
      // The bidder's own turn has come, and it needs all that it has sooner than the block it wants.
      if (lane !== undefined && this.streamOf(candidate) === lane.stream) break;
      if (this.cache.blocks.fate[candidate] === Fate.Pending) this.move(candidate, this.overdue);
      candidate = next;
    }
    return victim;
  }

  touched(block: Block): void {
    this.move(block, this.queue);
  }

  accessed(): void {}

  /** A false prefetch is flushed first. */
  abandoned(block: Block): void {
    const unread = this.cache.blocks.fate[block] === Fate.Wasted || this.listOf[block] === this.overdue;
    if (unread) this.move(block, this.queue, NO_BLOCK);
  }

  departed(block: Block): void {
    const list = this.listOf.at(block);
    if (list === undefined) return;
    this.links.remove(list, block);
    this.listOf[block] = undefined;
  }

  remembers(): boolean {
    return false;
  }

  keeper(block: Block): "lru" | "postHint" | undefined {
    return this.listOf.at(block) === undefined ? undefined : "lru";
  }

  /** What the candidate's owner gives up. If that is another block, the candidate takes its place. */
  private ask(candidate: Block, lane: Lane | undefined, position: number): Block {
    const chosen = this.choose(candidate, lane, position);
    if (chosen === NO_BLOCK || chosen === candidate) return chosen;
    this.move(candidate, this.listOf[chosen] as BlockList, chosen);
    this.cache.placeholders.swapped(candidate, chosen);
    return chosen;
  }

  private choose(candidate: Block, lane: Lane | undefined, position: number): Block {
    const { blocks, hints, pools } = this.cache;
    const stream = this.streamOf(candidate);
    const forDemand = lane === undefined;
    const itself = this.cache.mayEvict(candidate, forDemand) ? candidate : NO_BLOCK;
    if (stream === undefined || (blocks.claim[candidate] === NO_CLAIM && stream.owner.isOblivious)) return itself;
    const spare = pools.spare(stream.owner);
    if (spare !== NO_BLOCK) return spare;
    const after = stream === lane?.stream ? position : NOWHERE;
    let furthest = after;
    for (const { cached, ahead } of stream.lanes) {
      furthest = this.furthestIn(cached, stream, furthest, forDemand);
      if (forDemand) furthest = this.furthestIn(ahead, stream, furthest, forDemand);
    }
    if (furthest > after) return hints.blockAt(stream, furthest);
    return stream === lane?.stream && hints.claimOf(stream, candidate) !== NO_CLAIM ? NO_BLOCK : itself;
  }

  private furthestIn(positions: PositionSet, stream: HintStream, beyond: number, forDemand: boolean): number {
    let at = positions.previous(stream.tail);
    for (let passed = 0; at > beyond && passed < MAX_PASSED; passed++, at = positions.previous(at - 1)) {
      const block = this.cache.hints.blockAt(stream, at);
      if (this.streamOf(block) === stream && this.cache.mayEvict(block, forDemand)) return at;
    }
    return beyond;
  }

  /** A block that no one owns goes to a stream that has hinted it. */
  private streamOf(block: Block): HintStream | undefined {
    const { blocks, hints, pools } = this.cache;
    if (pools.ownerOf(block) === undefined && blocks.claim[block] !== NO_CLAIM) {
      pools.take(hints.streamOf(blocks.claim[block]).owner, block);
    }
    const id = pools.ownerOf(block)?.streamId;
    return id === undefined ? undefined : hints.streamWithId(id);
  }

  /** To the list's recent end, unless `after` says where. */
  private move(block: Block, list: BlockList, after?: Block): void {
    this.departed(block);
    while (this.listOf.length <= block) this.listOf.push(undefined);
    this.links.insert(list, block, after ?? list.last);
    this.listOf[block] = list;
  }
}
