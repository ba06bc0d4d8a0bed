import { writeSync } from "node:fs";
import { isatty } from "node:tty";

const EVERY_MS = { terminal: 100, log: 5000 };
const BAR_WIDTH = 24;

/**
 * A bar on a terminal's stderr. It is written directly and has no timer, because a simulation never
 * yields to the event loop. With `logs`, any other stderr gets a line now and then.
 */
export class Progress {
  private readonly isTerminal = isatty(2);
  private readonly everyMs: number;
  private shownAtMs = performance.now();
  private isShown = false;

  constructor(logs: boolean) {
    this.everyMs = this.isTerminal ? EVERY_MS.terminal : logs ? EVERY_MS.log : Number.POSITIVE_INFINITY;
  }

  get isDue(): boolean {
    return performance.now() - this.shownAtMs >= this.everyMs;
  }

  /** `share` is from 0 to 1, if it is known. */
  show(share: number | undefined, text: string): void {
    if (!this.isDue) return;
    this.shownAtMs = performance.now();
    const percent = share === undefined ? "" : `${String(Math.floor(100 * share)).padStart(3)}% `;
    const bar = share === undefined ? "" : `[${"#".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "-")}] `;
    this.isShown = this.isTerminal;
    this.write(
      this.isTerminal ? `\r${`${bar}${percent}${text}`.slice(0, 79)}\x1b[K` : `prefetchd: ${percent}${text}\n`,
    );
  }

  clear(): void {
    if (this.isShown) this.write("\r\x1b[K");
    this.isShown = false;
  }

  private write(text: string): void {
    try {
      writeSync(2, text);
    } catch {
      // A full or closed stderr must not stop the work.
    }
  }
}
