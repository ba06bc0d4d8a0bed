/** Milliseconds since any fixed moment. */
export type ClockMs = () => number;

/** A debt deeper than this many times the most that can be saved is forgiven, so that one mishap does not blind us for long. */
const DEEPEST_DEBT = 2;

/**
 * A token bucket of processor time. Once it is empty it stays closed until it is half full, so that it opens for long
 * enough to be of use.
 */
export class Allowance {
  private balanceMs: number;
  private atMs: number;
  private isClosed: boolean;

  /** It gains `share` of the time that passes, up to `mostMs`. */
  constructor(
    private readonly clock: ClockMs,
    private readonly rate: { share: number; mostMs: number },
  ) {
    this.balanceMs = rate.mostMs;
    this.atMs = clock();
    this.isClosed = rate.mostMs === 0;
  }

  get isOpen(): boolean {
    return this.opensInMs === 0;
  }

  /** What may be spent now. */
  get availableMs(): number {
    this.spend(0);
    return this.isClosed ? 0 : this.balanceMs;
  }

  get opensInMs(): number {
    const { share, mostMs } = this.rate;
    if (!this.isClosed) return 0;
    if (share === 0) return Number.POSITIVE_INFINITY;
    this.spend(0);
    return Math.max(0, mostMs / 2 - this.balanceMs) / share;
  }

  /** A negative amount is paid in. */
  spend(ms: number): void {
    const { share, mostMs } = this.rate;
    const nowMs = this.clock();
    const beforeMs = Math.min(mostMs, this.balanceMs + share * (nowMs - this.atMs));
    this.balanceMs = Math.max(-DEEPEST_DEBT * mostMs, Math.min(mostMs, beforeMs - ms));
    this.atMs = nowMs;
    this.isClosed = this.balanceMs <= 0 || (this.isClosed && Math.max(beforeMs, this.balanceMs) < mostMs / 2);
  }
}
