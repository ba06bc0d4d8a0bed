import { SLICE } from "./tuning";

interface Pumped {
  pump(): void;
}

/**
 * One user's share of the event loop, so that a thousand of their connections delay other users no more than one does. In
 * each turn of the loop the user's connections get a slice, in order of arrival, and their hint queues get one, round robin.
 */
export class TimeSlice {
  private spentMs = 0;
  private isEnding = false;
  private readonly light: (() => void)[] = [];
  private readonly heavy: (() => void)[] = [];

  private readonly queues: Pumped[] = [];
  private nextQueue = 0;
  private queuesOwed = 0;

  /** Runs a connection's work now or in a later slice. A small first request, such as an operator's `status`, goes first. */
  take(work: () => void, isLight: boolean, isFirst: boolean): void {
    const waiting = isLight ? this.light : this.heavy;
    if (waiting.length === 0 && this.spentMs < (isLight ? SLICE.lightMs : SLICE.ms)) this.run(work);
    else if (isLight && isFirst) waiting.unshift(work);
    else waiting.push(work);
    this.endSoon();
  }

  add(queue: Pumped): void {
    this.queues.push(queue);
  }

  remove(queue: Pumped): void {
    const at = this.queues.indexOf(queue);
    this.queues.splice(at, 1);
    if (at < this.nextQueue) this.nextQueue--;
  }

  /** Pumps hint queues for one slice. With `anew`, every queue is due again. Returns whether any is still due. */
  pump(anew: boolean): boolean {
    const { queues } = this;
    const deadline = performance.now() + SLICE.ms;
    this.queuesOwed = anew ? queues.length : Math.min(this.queuesOwed, queues.length);
    while (this.queuesOwed > 0 && queues.length > 0) {
      this.queuesOwed--;
      this.nextQueue %= queues.length;
      queues[this.nextQueue++].pump();
      if (performance.now() > deadline) break;
    }
    return this.queuesOwed > 0;
  }

  private run(work: () => void): void {
    const startedMs = performance.now();
    work();
    this.spentMs += performance.now() - startedMs;
  }

  private endSoon(): void {
    if (this.isEnding) return;
    this.isEnding = true;
    setImmediate(() => {
      this.spentMs = 0;
      while (this.heavy.length > 0 && this.spentMs < SLICE.ms) this.run(this.heavy.shift() as () => void);
      const untilMs = this.spentMs + SLICE.lightMs;
      while (this.light.length > 0 && this.spentMs < untilMs) this.run(this.light.shift() as () => void);
      const hasRun = this.spentMs > 0;
      this.spentMs = Math.min(this.spentMs, SLICE.ms);
      this.isEnding = false;
      if (hasRun) this.endSoon();
    });
  }
}
