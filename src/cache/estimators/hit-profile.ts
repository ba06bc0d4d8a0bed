import { PROFILE_ACCESSES } from "../tuning";

/** Depths are grouped eight segments to a doubling, and never fewer than eight to a segment. */
const SEGMENTS = 8 * 27;
/** A saving that has been halved to below this counts as none. */
const NEGLIGIBLE_US = 1e-3;

function segmentOf(depth: number): number {
  if (depth < 64) return depth >>> 3;
  const shift = 28 - Math.clz32(depth);
  return (shift - 3) * 8 + (depth >>> shift);
}

function widthOf(segment: number): number {
  return segment < 16 ? 8 : 2 ** ((segment >>> 3) + 2);
}

/**
 * The I/O time that hits at each depth of a recency queue have saved (Tomkins, 4.1.3 and 4.8.2).
 * Each hit is weighed by its own device's time, and the whole profile halves as accesses pass.
 */
export class HitProfile {
  private readonly savedUs = new Float64Array(SEGMENTS);
  /** The greatest saving per buffer at each segment or any deeper one. */
  private readonly bestFrom = new Float64Array(SEGMENTS);
  private deepest = 0;
  private accesses = 0;
  private sinceAging = 0;
  private sinceRefresh = 0;
  private stale = false;

  hit(depth: number, savedUs: number): void {
    const segment = segmentOf(depth);
    this.savedUs[segment] += savedUs;
    this.deepest = Math.max(this.deepest, segment);
    this.stale = true;
  }

  /** Counts an access, hit or not. The memory is long enough to see a loop as long as the queue. */
  tick(queueLength: number): void {
    this.accesses++;
    this.sinceRefresh++;
    if (++this.sinceAging < Math.max(PROFILE_ACCESSES.memory, 2 * queueLength)) return;
    this.sinceAging = 0;
    this.accesses /= 2;
    for (let segment = 0; segment <= this.deepest; segment++) {
      this.savedUs[segment] = this.savedUs[segment] < NEGLIGIBLE_US ? 0 : this.savedUs[segment] / 2;
    }
    this.stale = true;
  }

  /** The cost of giving up the buffer at `depth`: the largest marginal saving from there down. */
  marginalCost(depth: number): number {
    if (this.stale && this.sinceRefresh >= PROFILE_ACCESSES.refresh) this.refresh();
    return this.bestFrom[segmentOf(depth)] / Math.max(1, this.accesses);
  }

  private refresh(): void {
    let best = 0;
    for (let segment = this.deepest; segment >= 0; segment--) {
      best = Math.max(best, this.savedUs[segment] / widthOf(segment));
      this.bestFrom[segment] = best;
    }
    this.stale = false;
    this.sinceRefresh = 0;
  }
}
