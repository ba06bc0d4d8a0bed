/** What a user's connections may take of one turn of the event loop. Small requests may take more. */
export const TURN_MS = 2;
const LIGHT_TURN_MS = 4;

/** Shares the event loop among one user's connections, so that a thousand of them delay others no more than one. */
export class Turns {
  private spentMs = 0;
  private isEnding = false;
  private readonly light: (() => void)[] = [];
  private readonly heavy: (() => void)[] = [];

  /** A small first request, such as an operator's `status`, goes ahead of those that have been served before. */
  take(turn: () => void, isLight: boolean, isFirst: boolean): void {
    const queue = isLight ? this.light : this.heavy;
    if (queue.length === 0 && this.spentMs < (isLight ? LIGHT_TURN_MS : TURN_MS)) this.run(turn);
    else if (isLight && isFirst) queue.unshift(turn);
    else queue.push(turn);
    this.endSoon();
  }

  private run(turn: () => void): void {
    const startedMs = performance.now();
    turn();
    this.spentMs += performance.now() - startedMs;
  }

  private endSoon(): void {
    if (this.isEnding) return;
    this.isEnding = true;
    setImmediate(() => {
      this.spentMs = 0;
      while (this.heavy.length > 0 && this.spentMs < TURN_MS) this.run(this.heavy.shift() as () => void);
      const untilMs = this.spentMs + LIGHT_TURN_MS;
      while (this.light.length > 0 && this.spentMs < untilMs) this.run(this.light.shift() as () => void);
      const hasRun = this.spentMs > 0;
      this.spentMs = Math.min(this.spentMs, TURN_MS);
      this.isEnding = false;
      if (hasRun) this.endSoon();
    });
  }
}
