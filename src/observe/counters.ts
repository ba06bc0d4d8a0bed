import type { WaitSample } from "../admission/waits";
import { ownBytesRead, readsInFlight, readTotals } from "../kernel/disk-activity";
import { readDeviceBytes } from "../kernel/processes";
import { CROWD, POLL_MS, USUAL_READ_BYTES } from "./tuning";

/** Stands for a file system that has no block device. */
const NO_DEVICE = "0:0";

export interface CounterListener {
  /** The processes that may be asked, with what each had read when it was last asked. */
  readers(): Iterable<{ pid: number; deviceBytes: number }>;
  waited(sample: WaitSample): void;
  crowded(device: string): void;
  /** A poll by the timer has ended. Returns whether more are wanted. */
  polled(): boolean;
}

/**
 * The wait sensor that needs no privilege. A disk's counters show that someone has read, and /proc/PID/io then shows who.
 * What no known process accounts for is reported with a pid of 0. It polls only while it is wanted, and less and less
 * often while nothing is read.
 */
export class Counters {
  private disks = new Map<string, { reads: number; bytes: number }>();
  private hasServers = false;
  private ownBytes = ownBytesRead();
  /** Our own reads are counted when they start, and a disk's when they end. */
  private ownInFlightBytes = 0;
  private ownReadAtMs = Number.NEGATIVE_INFINITY;
  private polledAtMs = Number.NEGATIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly listener: CounterListener) {}

  watch(disks: readonly string[], hasServers: boolean): void {
    this.disks = new Map(disks.map((disk) => [disk, readTotals(disk)]));
    this.hasServers = hasServers;
  }

  /** Something has happened, so it polls now unless it just has, and soon again. */
  wake(): void {
    if (performance.now() - this.polledAtMs < POLL_MS.first) return;
    this.poll();
    this.pollIn(POLL_MS.first);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.polledAtMs = Number.POSITIVE_INFINITY;
  }

  private pollIn(ms: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      const nextMs = this.poll() ? POLL_MS.first : Math.min(2 * ms, POLL_MS.most);
      if (this.listener.polled()) this.pollIn(nextMs);
    }, ms).unref();
  }

  /** Returns whether anyone has waited. */
  private poll(): boolean {
    const isAfterRest = performance.now() - this.polledAtMs > 2 * POLL_MS.most;
    this.polledAtMs = performance.now();
    const { device, bytes, bytesEach } = this.readDisks();
    if (this.polledAtMs - this.ownReadAtMs > CROWD.afterOwnReadMs) {
      for (const disk of this.disks.keys()) if (readsInFlight([disk]) >= CROWD.reads) this.listener.crowded(disk);
    }
    if (bytes === 0 && !this.hasServers) return false;
    const report = (pid: number, readBytes: number): void =>
      this.listener.waited({
        pid,
        device,
        waits: Math.ceil(readBytes / bytesEach),
        threads: 1,
        gapMs: Number.POSITIVE_INFINITY,
      });
    // A process is also credited with what its children read once they have exited, so the disks set a limit.
    let leftBytes = this.hasServers ? Number.POSITIVE_INFINITY : bytes;
    let hasWaited = bytes > 0;
    for (const reader of [...this.listener.readers()]) {
      const total = readDeviceBytes(reader.pid);
      const readBytes = Math.min(leftBytes, total - reader.deviceBytes);
      reader.deviceBytes = total;
      if (!(readBytes > 0)) continue;
      leftBytes -= readBytes;
      hasWaited = true;
      report(reader.pid, readBytes);
    }
    // After a rest the disks' counters have moved for all that time, and say nothing of now.
    if (leftBytes > 0 && Number.isFinite(leftBytes) && !isAfterRest) report(0, leftBytes);
    return hasWaited;
  }

  /** What others have read since the last poll, and the disk that they read most. */
  private readDisks(): { device: string; bytes: number; bytesEach: number } {
    let busiest = { device: NO_DEVICE, reads: 0, bytesEach: USUAL_READ_BYTES };
    let bytes = 0;
    for (const [device, before] of this.disks) {
      const now = readTotals(device);
      const reads = now.reads - before.reads;
      if (reads > busiest.reads) busiest = { device, reads, bytesEach: (now.bytes - before.bytes) / reads };
      bytes += now.bytes - before.bytes;
      this.disks.set(device, now);
    }
    if (bytes === 0) return { ...busiest, bytes };
    const ownBytes = ownBytesRead();
    if (ownBytes > this.ownBytes) this.ownReadAtMs = this.polledAtMs;
    // Some of ours may have gone to other disks, so what has not been seen to end is forgotten by halves.
    const ours = ownBytes - this.ownBytes + this.ownInFlightBytes / 2;
    this.ownBytes = ownBytes;
    this.ownInFlightBytes = Math.max(0, ours - bytes);
    return { ...busiest, bytes: Math.max(0, bytes - ours) };
  }
}
