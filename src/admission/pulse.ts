import { readDeviceBytes } from "../kernel/processes";

/** A guess costs about this much processor time, so a process that takes no longer over a cold file outruns guessing. */
const GUESS_MS = 0.25;
const OUTRUN = { opens: 64, bytesEach: 2048, times: 2 };
const STALL = { overMs: 20, msEach: 2 * GUESS_MS };

/** Whether a process is held up by devices, from the pace of its opens and what it reads by itself. */
export class Pulse {
  private opens = 0;
  private sinceMs = performance.now();
  private bytes: number;
  private timesOutrun = 0;
  private isNew = true;

  constructor(private readonly pid: number) {
    this.bytes = readDeviceBytes(pid);
  }

  get isKnown(): boolean {
    return !Number.isNaN(this.bytes);
  }

  get hasEverRead(): boolean {
    return this.bytes > 0;
  }

  opened(): void {
    this.opens++;
  }

  hasRead(): boolean {
    return this.take().bytes > 0;
  }

  /** It reads cold files by itself, faster than they could be guessed. */
  outruns(): boolean {
    if (this.opens < OUTRUN.opens) return false;
    const { opens, ms, bytes } = this.take();
    this.timesOutrun = ms < GUESS_MS * opens && bytes >= OUTRUN.bytesEach * opens ? this.timesOutrun + 1 : 0;
    return this.timesOutrun >= OUTRUN.times;
  }

  /** It reads, and slowly; or it has been slow from its start, which gives guesses time to get ahead. */
  stalls(): boolean {
    if (performance.now() - this.sinceMs < STALL.overMs) return false;
    const { isNew } = this;
    const { opens, ms, bytes } = this.take();
    return ms > STALL.msEach * opens && (isNew || (bytes > 0 && opens > 0));
  }

  /** Since the last time. */
  private take(): { opens: number; ms: number; bytes: number } {
    const { opens, sinceMs, bytes } = this;
    this.opens = 0;
    this.isNew = false;
    this.sinceMs = performance.now();
    this.bytes = readDeviceBytes(this.pid);
    return { opens, ms: this.sinceMs - sinceMs, bytes: this.bytes - bytes };
  }
}
