// Holding `warm` back, so that other programs' reads do not queue behind its own. There are two brakes, which combine:
//
// - A rate. Each task is given credit, and the clock is charged for it in advance. What the task did not have to read,
//   because it was cached or a hole, is refunded.
// - Yielding. One task runs at a time. After each, the disks' counters are compared with our own: any difference is
//   another reader. While there is one, tasks are as small as they can be, with a rest after each. Otherwise they double.
import { PACE } from "./tuning";

export interface PaceOptions {
  bytesPerSecond: number;
  yields: boolean;
  /** The least and the most credit for one task. */
  leastBytes: number;
  mostBytes: number;
  /** Running totals: what the disks in use have read for everyone, and what this process has asked of them. */
  counters(): { allBytes: number; ownBytes: number };
}

export class Pace {
  private paidUntilMs = 0;
  private restUntilMs = 0;
  private sharedUntilMs = 0;
  private windowBytes: number;
  private othersBytes: number | undefined;
  /** Reads of ours that had not ended at the last look, such as the kernel's read-ahead of a folder. */
  private unfinishedBytes = 0;

  constructor(private readonly options: PaceOptions) {
    this.windowBytes = options.yields ? options.leastBytes : options.mostBytes;
  }

  /** The most that the next task may read. */
  get creditBytes(): number {
    const { bytesPerSecond, leastBytes } = this.options;
    const bytes = Math.min(this.windowBytes, (bytesPerSecond * PACE.burstMs) / 1000);
    return leastBytes * Math.max(1, Math.floor(bytes / leastBytes));
  }

  /** The most files for the next task. Each may cost a seek, however small it is. */
  get maxFiles(): number {
    return this.options.yields
      ? (PACE.leastFiles * this.windowBytes) / this.options.leastBytes
      : Number.POSITIVE_INFINITY;
  }

  /** How long until the next task may start; 0 or less means now. */
  get waitMs(): number {
    return Math.max(this.paidUntilMs, this.restUntilMs) - performance.now();
  }

  /** Call as a task starts. Returns what to call when it ends, with the bytes of files that it read. */
  start(creditBytes: number): (readBytes: number) => void {
    const startedMs = performance.now();
    this.paidUntilMs = Math.max(this.paidUntilMs, startedMs - PACE.burstMs) + this.msFor(creditBytes);
    return (readBytes) => {
      this.paidUntilMs -= this.msFor(creditBytes - readBytes);
      if (this.options.yields) this.adapt(performance.now() - startedMs);
    };
  }

  /** Call when `counters` begins to cover another disk, whose past reads are nobody's now. */
  resetCounters(): void {
    this.othersBytes = undefined;
  }

  private msFor(bytes: number): number {
    return (1000 * bytes) / this.options.bytesPerSecond;
  }

  private adapt(taskMs: number): void {
    const { leastBytes, mostBytes, counters } = this.options;
    const nowMs = performance.now();
    const { allBytes, ownBytes } = counters();
    const growth = allBytes - ownBytes - (this.othersBytes ?? allBytes - ownBytes);
    if (growth > this.unfinishedBytes) this.sharedUntilMs = nowMs + PACE.sharedMs;
    this.othersBytes = allBytes - ownBytes;
    this.unfinishedBytes = Math.max(0, -growth);
    const isShared = nowMs < this.sharedUntilMs;
    this.windowBytes = isShared ? leastBytes : Math.min(mostBytes, 2 * this.windowBytes);
    if (isShared) this.restUntilMs = nowMs + Math.min(PACE.sharedMs, PACE.restPerWork * taskMs);
  }
}
