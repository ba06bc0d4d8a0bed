import { readDeviceBytes } from "../kernel/processes";
import { GUESS_MS, OUTRUN, STALL } from "./tuning";

/** A process's read rate: the pace of its opens, and the bytes that /proc/PID/io says it has read from devices. */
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

  /** Whether it reads cold files by itself, faster than they could be guessed. */
  outruns(): boolean {
    if (this.opens < OUTRUN.opens) return false;
    const { opens, ms, bytes } = this.take();
    this.timesOutrun = ms < GUESS_MS * opens && bytes >= OUTRUN.bytesEach * opens ? this.timesOutrun + 1 : 0;
    return this.timesOutrun >= OUTRUN.times;
  }

  /** Whether it opens files slowly enough for guesses to get ahead: while reading from a device, or ever since its start. */
  stalls(): boolean {
    if (performance.now() - this.sinceMs < STALL.overMs) return false;
    const { isNew } = this;
    const { opens, ms, bytes } = this.take();
    return ms > STALL.msEach * opens && (isNew || (bytes > 0 && opens > 0));
  }

  /** Returns the counts since the last call, and starts new ones. */
  private take(): { opens: number; ms: number; bytes: number } {
    const { opens, sinceMs, bytes } = this;
    this.opens = 0;
    this.isNew = false;
    this.sinceMs = performance.now();
    this.bytes = readDeviceBytes(this.pid);
    return { opens, ms: this.sinceMs - sinceMs, bytes: this.bytes - bytes };
  }
}
