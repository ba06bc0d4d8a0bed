import type { ClockMs } from "./allowance";
import { AVERAGE, FOREGROUND, GAPS, LATENCY_MS } from "./tuning";

/** One process's waits for one device since the sensor last reported. */
export interface WaitSample {
  /** 0 if it is not known. */
  pid: number;
  /** `major:minor` */
  device: string;
  waits: number;
  /** How many of its threads waited. */
  threads: number;
  /** The median time from the start of one wait to the start of the same thread's next. */
  gapMs: number;
  /** How long ago the last of them was, if they are reported late. */
  quietMs?: number;
}

/** What the waits need to be told of the machine. */
export interface WaitFacts {
  /** The reads that a device has completed, and the time that they took, in whole milliseconds. */
  readTotals(device: string): { reads: number; ms: number };
  isAlive(pid: number): boolean;
}

interface DeviceTimes {
  gapsMs: number[];
  /** The kernel's average includes reads that queued, so it is only an upper bound. */
  atMostMs: number;
  totals: { reads: number; ms: number };
  askedAtMs: number;
  latencyMs: number | undefined;
}

/** How long a wait for each device takes, and who has been waiting. `Owner` is whatever a process's waits are part of. */
export class Waits<Owner> {
  private readonly devices = new Map<string, DeviceTimes>();
  private readonly readers = new Map<number, { device: string; waits: number; atMs: number; owner?: Owner }>();

  constructor(
    private readonly clock: ClockMs,
    private readonly facts: WaitFacts,
  ) {}

  /** Nothing until the device has been timed. */
  latencyOf(device: string): number | undefined {
    return this.devices.get(device)?.latencyMs;
  }

  /** Whether its latency rests on more than a program's first gaps, which are mostly computing. */
  isTimed(device: string): boolean {
    const times = this.devices.get(device);
    return times !== undefined && (Number.isFinite(times.atMostMs) || times.gapsMs.length >= GAPS.kept);
  }

  /** Returns the time that the process lost. Threads that wait at once lose it together. */
  add({ device, waits, threads, gapMs }: WaitSample): number {
    const times = this.timesOf(device);
    if (gapMs < GAPS.pauseMs && times.gapsMs.push(gapMs) > GAPS.kept) times.gapsMs.shift();
    if (this.clock() - times.askedAtMs >= AVERAGE.everyMs) this.askKernel(device, times);
    const gaps = times.gapsMs.toSorted((a, b) => a - b);
    const usualMs = gaps.length < GAPS.least ? Number.POSITIVE_INFINITY : gaps[Math.floor(GAPS.quantile * gaps.length)];
    const latencyMs = Math.min(usualMs, times.atMostMs);
    if (Number.isFinite(latencyMs))
      times.latencyMs = Math.max(LATENCY_MS.least, Math.min(latencyMs, earlyBoundMs(times)));
    return (waits * (times.latencyMs ?? LATENCY_MS.least)) / threads;
  }

  /** Notes who it was. */
  addReader({ pid, device, waits, quietMs = 0 }: WaitSample, owner: Owner | undefined): void {
    const atMs = this.clock() - quietMs;
    for (const [other, reader] of this.readers)
      if (atMs - reader.atMs > FOREGROUND.forgetMs) this.readers.delete(other);
    this.readers.set(pid, { device, waits: waits + (this.readers.get(pid)?.waits ?? 0), atMs, owner });
  }

  /** Whether a process that `counts` is reading steadily from `device`, or from any device if none is given. */
  hasForeground(device: string | undefined, counts: (owner: Owner | undefined) => boolean): boolean {
    for (const [pid, reader] of this.readers) {
      // Readers with no name are seen only by polls, and not at all just after a read of ours.
      const pauseMs = pid === 0 ? FOREGROUND.forgetMs : FOREGROUND.pauseMs;
      const isSteady = reader.waits >= FOREGROUND.waits && this.clock() - reader.atMs <= pauseMs;
      if (!isSteady || reader.device !== (device ?? reader.device) || !counts(reader.owner)) continue;
      if (pid === 0 || this.facts.isAlive(pid)) return true;
    }
    return false;
  }

  private timesOf(device: string): DeviceTimes {
    const times = this.devices.get(device) ?? {
      gapsMs: [],
      atMostMs: Number.POSITIVE_INFINITY,
      totals: this.facts.readTotals(device),
      askedAtMs: this.clock(),
      latencyMs: undefined,
    };
    this.devices.set(device, times);
    return times;
  }

  /** The bound falls at once and rises slowly, since our own deep queues raise the average. */
  private askKernel(device: string, times: DeviceTimes): void {
    const totals = this.facts.readTotals(device);
    const reads = totals.reads - times.totals.reads;
    times.askedAtMs = this.clock();
    if (reads < AVERAGE.reads) return;
    times.atMostMs = Math.min((totals.ms - times.totals.ms + 1) / reads, 1.25 * times.atMostMs);
    times.totals = totals;
  }
}

/** A few stray reads have long gaps. Until the kernel has timed enough new ones, its average of all earlier ones bounds them. */
function earlyBoundMs({ atMostMs, totals: { reads, ms } }: DeviceTimes): number {
  return Number.isFinite(atMostMs) || reads < AVERAGE.reads ? Number.POSITIVE_INFINITY : (ms + 1) / reads;
}
