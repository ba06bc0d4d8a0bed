import { type Block, NO_BLOCK } from "./block-table";
import type { HintIndex } from "./hints/hint-index";
import type { HintStream } from "./hints/stream";
import { NOWHERE } from "./position-set";

/**
 * Divides the room for prefetched, unread blocks: equally among users, then among each user's
 * streams. Anyone may use what others leave, and gives it back when they want it.
 */
export class Shares {
  private readonly streamsOfUser = new Map<number, number>();
  private round = -1;

  constructor(private readonly hints: HintIndex) {}

  /** A block to take from the stream furthest over its share, if `taker` would stay within its own. */
  reclaim(taker: HintStream, pages: number, limitPages: number, round: number): Block {
    if (round !== this.round) this.count(round);
    if (taker.aheadPages > 0 && taker.aheadPages + pages > this.shareOf(taker, limitPages)) return NO_BLOCK;
    let greediest: HintStream | undefined;
    let mostOver = 0;
    for (const stream of this.hints.streams) {
      // A stream is left its last block, or two streams with tiny shares would trade one for ever.
      const over = stream.aheadPages - Math.max(this.shareOf(stream, limitPages), pages);
      if (over <= mostOver) continue;
      greediest = stream;
      mostOver = over;
    }
    return greediest === undefined ? NO_BLOCK : this.furthestOf(greediest);
  }

  /** The furthest unread block of the stream that holds the most, whatever its share. */
  reclaimAny(): Block {
    const byHolding = [...this.hints.streams].sort((a, b) => b.aheadPages - a.aheadPages);
    return byHolding.map((stream) => this.furthestOf(stream)).find((block) => block !== NO_BLOCK) ?? NO_BLOCK;
  }

  private furthestOf(stream: HintStream): Block {
    let furthest = NOWHERE;
    for (const lane of stream.lanes) furthest = Math.max(furthest, lane.ahead.previous(stream.tail));
    return furthest === NOWHERE ? NO_BLOCK : this.hints.blockAt(stream, furthest);
  }

  private shareOf(stream: HintStream, limitPages: number): number {
    return limitPages / this.streamsOfUser.size / (this.streamsOfUser.get(stream.user) ?? 1);
  }

  private count(round: number): void {
    this.round = round;
    this.streamsOfUser.clear();
    for (const { user, outstanding } of this.hints.streams) {
      if (outstanding > 0) this.streamsOfUser.set(user, (this.streamsOfUser.get(user) ?? 0) + 1);
    }
  }
}
