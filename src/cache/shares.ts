import { type Block, NO_BLOCK } from "./block-table";
import type { HintStream } from "./hints/stream";
import type { CacheView } from "./policy";
import { NOWHERE } from "./position-set";
import { AHEAD_SHARE } from "./tuning";

/**
 * Divides the room for prefetched, unread blocks: equally among users, then among each user's
 * streams. Anyone may use what others leave, and gives it back when they want it.
 */
export class Shares {
  private readonly streamsOfUser = new Map<number, number>();
  private round = -1;

  constructor(private readonly cache: CacheView) {}

  private get limitPages(): number {
    return AHEAD_SHARE * this.cache.capacityPages;
  }

  /** Whether the stream may have more. One that has had to give back is held to its share, or it would thrash. */
  allows(stream: HintStream, pages: number, aheadPages: number): boolean {
    return aheadPages + pages <= this.limitPages && (!stream.gaveBack || this.isWithinShare(stream, pages));
  }

  /** A block to take from the stream furthest over its share, if `taker` would stay within its own. */
  reclaim(taker: HintStream, pages: number): Block {
    if (!this.isWithinShare(taker, pages)) return NO_BLOCK;
    let greediest: HintStream | undefined;
    let mostOver = 0;
    for (const stream of this.cache.hints.streams) {
      const over = stream.aheadPages - this.shareOf(stream);
      if (over <= mostOver) continue;
      greediest = stream;
      mostOver = over;
    }
    if (greediest === undefined) return NO_BLOCK;
    const block = this.furthestOf(greediest);
    // A stream is left its last block, or two streams with tiny shares would trade one for ever.
    if (block === NO_BLOCK || this.cache.blocks.charge[block] === greediest.aheadPages) return NO_BLOCK;
    for (const stream of this.cache.hints.streams) stream.gaveBack ||= stream.user === greediest.user;
    return block;
  }

  private isWithinShare(stream: HintStream, pages: number): boolean {
    return stream.aheadPages === 0 || stream.aheadPages + pages <= this.shareOf(stream);
  }

  private furthestOf(stream: HintStream): Block {
    const { blocks, hints } = this.cache;
    let furthest = NOWHERE;
    for (const { ahead } of stream.lanes) {
      let at = ahead.previous(stream.tail);
      while (at > furthest && blocks.sponsor[hints.blockAt(stream, at)] !== stream.id) at = ahead.previous(at - 1);
      furthest = Math.max(furthest, at);
    }
    return furthest === NOWHERE ? NO_BLOCK : hints.blockAt(stream, furthest);
  }

  private shareOf(stream: HintStream): number {
    if (this.round !== this.cache.round) this.count();
    return this.limitPages / this.streamsOfUser.size / (this.streamsOfUser.get(stream.user) ?? 1);
  }

  private count(): void {
    this.round = this.cache.round;
    this.streamsOfUser.clear();
    for (const { user, outstanding } of this.cache.hints.streams) {
      if (outstanding > 0) this.streamsOfUser.set(user, (this.streamsOfUser.get(user) ?? 0) + 1);
    }
  }
}
