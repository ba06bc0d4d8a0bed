import type { Channel } from "./channel";
import type { Link } from "./link";
import { Plan } from "./plan";
import { abortable, Reading } from "./reading";
import { AHEAD, FIRST_PIECE, PIECES } from "./tuning";
import type { Item, Source } from "./types";

/** The iterator behind `readEach`. It has a channel to itself, since a connection is one stream of hints. */
export class ReadEach {
  private readonly plan: Plan;
  private readonly readings: Reading[] = [];
  private aheadBytes = 0;
  /** Files' sizes are not known beforehand, so each first piece is made large enough for the recent ones. */
  private largestBytes: number | undefined;
  private hintedOn: Link | undefined;
  private soon: NodeJS.Immediate | undefined;
  private onProgress: (() => void) | undefined;
  private stopped = false;

  constructor(
    private readonly channel: Channel,
    sources: Iterable<Source> | AsyncIterable<Source>,
    lookahead: number,
  ) {
    this.plan = new Plan(sources, lookahead, () => {
      this.soon ??= setImmediate(() => this.topUp());
    });
  }

  async *items(signal: AbortSignal | undefined): AsyncGenerator<Item, void> {
    const { plan, readings } = this;
    for (;;) {
      signal?.throwIfAborted();
      // Waiting until half is gone sends requests in batches.
      if (2 * readings.length <= AHEAD.reads && 2 * this.aheadBytes <= AHEAD.bytes) this.topUp();
      const reading = readings.at(0);
      if (reading !== undefined) {
        const data = await abortable(reading.finish(signal), signal);
        readings.shift();
        this.aheadBytes -= reading.firstBytes;
        this.largestBytes = Math.max(data.length, (this.largestBytes ?? 0) * FIRST_PIECE.decay);
        yield { path: reading.target.path, offset: reading.target.offset, data };
      } else if (plan.failure !== undefined) throw plan.failure.error;
      else if (plan.ended) return;
      else await abortable(this.progress(), signal);
    }
  }

  stop(): void {
    this.stopped = true;
    this.plan.stop();
  }

  private progress(): Promise<void> {
    return new Promise((resolve) => {
      this.onProgress = resolve;
    });
  }

  private topUp(): void {
    const { channel, plan, readings } = this;
    clearImmediate(this.soon);
    this.soon = undefined;
    if (this.stopped) return;
    const { link } = channel;
    if (link === undefined) void channel.open();
    else this.hintOn(link);
    const most = link === undefined ? AHEAD.readsWithoutDaemon : AHEAD.reads;
    const piece = Math.max(FIRST_PIECE.least, 2 ** Math.ceil(Math.log2(this.largestBytes ?? PIECES.bytes)));
    for (let target = plan.peek(); target !== undefined && readings.length < most; target = plan.peek()) {
      const isRange = Number.isFinite(target.length);
      const firstBytes = Math.min(isRange ? target.length : piece, FIRST_PIECE.most);
      // What follows a read of several pieces must wait for it, or the daemon would see them out of order.
      const last = readings.at(-1);
      const mayBeLong =
        last !== undefined &&
        last.firstBytes < last.target.length &&
        (this.largestBytes === undefined || last.firstBytes === FIRST_PIECE.most);
      if (mayBeLong || this.aheadBytes + firstBytes > AHEAD.bytes) break;
      plan.shift();
      readings.push(new Reading(target, firstBytes, link, channel.timeoutMs));
      this.aheadBytes += firstBytes;
    }
    this.onProgress?.();
  }

  /** A new connection knows nothing of the hints that the last one had. */
  private hintOn(link: Link): void {
    if (link !== this.hintedOn) this.plan.hinted = 0;
    this.hintedOn = link;
    if (this.plan.hinted < this.plan.waiting) void this.channel.tell(link, "hint", this.plan.unhinted());
  }
}
