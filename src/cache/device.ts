import {
  DEPTH,
  DEPTH_GAIN,
  DRAIN_EVERY_US,
  LEAST_QUEUE_US,
  LONE_READ_RISE,
  MAX_PAGES_IN_FLIGHT,
  MAX_SWEPT,
  SLOW_US,
  YIELD_FOR_US,
} from "./tuning";
/** What one batch taught about a device. A time of 0 was not measured. */
export interface Timing {
  /** From issue to the first completion. */
  latencyUs: number;
  /** Processor time to fetch one block. */
  driverUs: number;
  /** Time to read one cached block. */
  hitUs: number;
}

/**
 * A device's live estimates and its queue depth. T_disk has two roles: `latencyUs`, the time one
 * request takes, sets the horizon; `serviceUs`, the time per request at depth, decides constraint.
 * Their ratio is how many requests the device serves at once, and the depth follows it: 16 for a
 * disk with one arm, hundreds for a cloud volume.
 */
export class Device {
  latencyUs = 1000;
  /** Near the least of the recent samples. Each includes starting a whole batch, which a lone read would not wait for. */
  loneReadUs = 1000;
  serviceUs = 100;
  driverUs = 10;
  hitUs = 2;
  depth = DEPTH.first;
  inFlight = 0;
  pagesInFlight = 0;
  measured = false;
  /** The queue was empty when the present requests began, so the first completion will show the latency. */
  wasIdle = false;

  /** The most requests that it has been seen to serve at once. */
  parallelism = 0;
  private maxPagesInFlight = MAX_PAGES_IN_FLIGHT;
  private maxDepth = DEPTH.most;
  private yieldUntilUs = 0;
  private yieldingDepth = DEPTH.most;
  private idleAtUs = 0;
  /** The part of what is in flight that belongs to sweeps. Most of it waits in the store, and takes no room in the queue. */
  private swept = 0;
  private sweptPages = 0;
  private maxSweptPages = 0;
  /** `serviceUs` was last measured by reads on credit, and they queued. */
  private wasQueued = false;
  private meanPages = 1;
  /** The one request in flight has had the device to itself, so it says nothing of the time at depth. */
  private isAlone = false;
  private lastEventUs = 0;
  private busyUs = 0;
  private served = 0;
  private servedThisRound = 0;
  private filledThisRound = false;

  constructor(readonly id: number) {}

  /** For a device that is known beforehand. Its estimates still follow what it does. */
  assume(timing: Timing, serviceUs: number, maxDepth: number): void {
    Object.assign(this, timing, { serviceUs, maxDepth, depth: Math.min(this.depth, maxDepth), measured: true });
  }

  /** A device that hangs keeps the buffers that it has been given. */
  limitPages(pages: number): void {
    this.maxPagesInFlight = Math.min(MAX_PAGES_IN_FLIGHT, pages);
    this.maxSweptPages = pages;
  }

  /** P: no access further off than this can stall, if the device is not constrained. */
  get horizon(): number {
    return this.latencyUs / this.hitUs;
  }

  get hasRoom(): boolean {
    const hasPlace = this.inFlight - this.swept < Math.min(this.depth, this.yieldingDepth);
    return hasPlace && this.pagesInFlight - this.sweptPages < this.maxPagesInFlight;
  }

  get hasRoomToSweep(): boolean {
    return this.swept < MAX_SWEPT && this.pagesInFlight < this.maxSweptPages;
  }

  /** Whether sorting and merging many requests would pay: it seeks, or is metered by the request. */
  get isSlow(): boolean {
    return this.serviceUs > this.slowUs && (this.wasQueued || this.served >= 2 * DEPTH.least);
  }

  private get slowUs(): number {
    return SLOW_US.request + SLOW_US.page * this.meanPages;
  }

  isYielding(nowUs: number): boolean {
    return nowUs < this.yieldUntilUs;
  }

  /** Another request would wait its turn, and bring nothing sooner. */
  get isSaturated(): boolean {
    return this.inFlight >= this.saturatingDepth;
  }

  private get saturatingDepth(): number {
    return Math.max(DEPTH.least, (DEPTH_GAIN.saturating * this.latencyUs) / this.serviceUs);
  }

  /** Waiting until half the queue is free makes batches large enough to sort and merge. */
  wantsBatch(nowUs: number): boolean {
    if (nowUs > this.yieldUntilUs) this.yieldingDepth = DEPTH.most;
    if (this.inFlight === this.swept) return true;
    if (this.swept === 0 && nowUs - this.idleAtUs > DRAIN_EVERY_US) return false;
    const depth = Math.min(this.depth, this.yieldingDepth);
    return (
      2 * (this.inFlight - this.swept) <= depth && 2 * (this.pagesInFlight - this.sweptPages) <= this.maxPagesInFlight
    );
  }

  missedUnhinted(nowUs: number): void {
    this.yieldUntilUs = nowUs + YIELD_FOR_US;
    this.yieldingDepth = this.saturatingDepth;
  }

  started(pages: number, nowUs: number): void {
    if (this.inFlight === 0) {
      this.idleAtUs = this.lastEventUs = nowUs;
      this.wasIdle = true;
    }
    this.isAlone = this.inFlight++ === 0;
    this.pagesInFlight += pages;
    if (!this.hasRoom) this.filledThisRound = true;
  }

  /** A block has joined a sweep (1) or left it (-1). */
  countSwept(pages: number, change: number): void {
    this.swept += change;
    this.sweptPages += change * pages;
  }

  /** `reached`: the request went to the device, and was not found cached or refused. */
  finished(pages: number, reached: boolean, nowUs: number): void {
    this.inFlight--;
    this.pagesInFlight -= pages;
    if (this.isAlone) return;
    this.busyUs += nowUs - this.lastEventUs;
    this.lastEventUs = nowUs;
    if (!reached) return;
    this.served++;
    this.meanPages += (pages - this.meanPages) / DEPTH.least;
    if (this.busyUs > 0) this.serviceUs = Math.min(this.busyUs / this.served, 2 * this.latencyUs);
    if (this.served >= DEPTH.least) this.parallelism = Math.max(this.parallelism, this.latencyUs / this.serviceUs);
    if (++this.servedThisRound >= this.depth) this.endRound();
  }

  /** Call before `finished` for the batch's blocks. */
  observe(timing: Timing, wasIdle: boolean = this.wasIdle): void {
    if (timing.latencyUs <= 0) return;
    if (wasIdle) this.latencyUs = this.blend(this.latencyUs, timing.latencyUs);
    if (wasIdle) this.observeLoneRead(timing.latencyUs);
    if (timing.driverUs > 0) this.driverUs = this.blend(this.driverUs, timing.driverUs);
    if (timing.hitUs > 0) this.hitUs = this.blend(this.hitUs, timing.hitUs);
    this.serviceUs = Math.min(this.serviceUs, 2 * this.latencyUs);
    this.wasIdle = false;
    this.measured = true;
  }

  /** For reads on credit, which are never counted as in flight. */
  observeRate(serviceUs: number, meanPages: number, wasQueued: boolean): void {
    Object.assign(this, { serviceUs, meanPages, wasQueued, busyUs: 0, served: 0 });
  }

  private observeLoneRead(sampleUs: number): void {
    this.loneReadUs = this.measured ? Math.min(sampleUs, this.loneReadUs * LONE_READ_RISE) : sampleUs;
  }

  /** Noise only ever adds time, so an estimate falls faster than it rises. */
  private blend(estimate: number, sample: number): number {
    if (!this.measured) return sample;
    return estimate + (Math.min(sample, 4 * estimate) - estimate) / (sample < estimate ? 2 : 4);
  }

  private endRound(): void {
    const wanted = Math.round(Math.max(DEPTH_GAIN.wanted * this.latencyUs, LEAST_QUEUE_US) / this.serviceUs);
    // A queue that was never full says nothing against its depth.
    const least = this.filledThisRound ? this.depth >> 1 : this.depth;
    this.depth = Math.min(this.maxDepth, Math.max(DEPTH.least, least, Math.min(wanted, 2 * this.depth)));
    this.busyUs /= 2;
    this.served /= 2;
    this.servedThisRound = 0;
    this.filledThisRound = false;
  }
}
