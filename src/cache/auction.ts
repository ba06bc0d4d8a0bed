import type { HintStream, Lane } from "./hints/stream";
import { NO_BID, type Policy } from "./policy";
import { NOWHERE } from "./position-set";
import { STREAMS_ASKED } from "./tuning";

/** Offers the room in the devices' queues to the lanes that want it, highest bid first. */
export class Auction {
  private readonly bidders: Lane[] = [];
  private turnsTaken = 0;

  /** `prefetch` returns false when it can find no buffer for that bid. */
  constructor(
    private readonly policy: Policy,
    private readonly prefetch: (lane: Lane, position: number, bid: number) => boolean,
  ) {}

  run(streams: Iterable<HintStream>, nowUs: number): void {
    const { bidders } = this;
    for (const stream of streams) {
      for (const lane of stream.lanes) {
        if (lane.missing.count > 0 && (stream.sweeps || lane.device.wantsBatch(nowUs))) bidders.push(lane);
      }
    }
    if (bidders.length > STREAMS_ASKED) this.serveCrowd();
    while (bidders.length > 0) this.serveHighest();
  }

  /** Only some lanes bid at a time, and a winner gives up its place to the next in line. */
  private serveCrowd(): void {
    const { bidders } = this;
    const line = bidders.splice(this.turnsTaken % bidders.length);
    line.push(...bidders.splice(0));
    for (let next = 0; next < line.length; this.turnsTaken++) {
      while (bidders.length < STREAMS_ASKED && next < line.length) bidders.push(line[next++]);
      const winner = this.serveHighest();
      if (winner !== undefined) line.push(...bidders.splice(bidders.indexOf(winner), 1));
    }
  }

  /** Returns the lane that got a block. Also strikes out the bidders that can get nothing more this round. */
  private serveHighest(): Lane | undefined {
    const { bidders } = this;
    let winner: Lane | undefined;
    let winnerPosition = NOWHERE;
    let highest = NO_BID;
    let kept = 0;
    for (const lane of bidders) {
      const { device, stream } = lane;
      const hasRoom = (stream.sweeps ? device.hasRoomToSweep : device.hasRoom) && device.inFlight < stream.maxDepth;
      const position = hasRoom ? this.nextCandidate(lane) : NOWHERE;
      const bid = position === NOWHERE ? NO_BID : this.policy.bid(lane, position);
      if (bid === NO_BID) continue;
      bidders[kept++] = lane;
      if (bid <= highest) continue;
      winner = lane;
      winnerPosition = position;
      highest = bid;
    }
    if (kept < bidders.length) bidders.length = kept;
    if (winner === undefined || this.prefetch(winner, winnerPosition, highest)) return winner;
    bidders.splice(bidders.indexOf(winner), 1);
    return undefined;
  }

  private nextCandidate(lane: Lane): number {
    for (;;) {
      const position = lane.nextMissing();
      if (position === NOWHERE || !this.policy.isTooUnlikely(lane, position)) return position;
      lane.missing.delete(position);
    }
  }
}
