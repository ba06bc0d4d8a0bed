import { readOrEmpty } from "../kernel/kernel-text";
import { tasksOn } from "../kernel/mount-limiter";
import { mountPointOf, recentMounts } from "../kernel/mounts";
import { isOnBattery } from "../kernel/power";
import type { BytePath } from "../protocol/paths";
import type { PauseReason } from "../protocol/status";
import type { Disk } from "../store/disk";

export interface SpeculationHost {
  disks(): readonly Disk[];
  isMemoryShort(): boolean;
  wake(): void;
}

/** Few enough that another program's read seldom waits behind them. */
const DEPTH = { least: 4, most: 32 };
/** Others' reads in flight that fill a device: this share of what it serves at once, and never fewer than `least`. */
const CROWD = { share: 0.75, least: 4 };
const SAMPLE_MS = 5;
/** A crowd comes in bursts, so one sighting holds for a while. */
const YIELD_MS = 100;
const QUIET_MS = 1000;
const BATTERY_LIFE_MS = 10_000;

/** Decides when guesses may be acted on. Disclosed hints are never held back. */
export class Speculation {
  pausesOnBattery = true;
  readonly pauses: Record<PauseReason, number> = { memory_pressure: 0, battery: 0, foreground_io: 0 };
  private readonly loads = new Map<BytePath, { depth: number; untilMs: number }>();
  private battery = { isInUse: false, untilMs: 0 };

  constructor(private readonly host: SpeculationHost) {}

  get pausedFor(): PauseReason | null {
    if (this.host.isMemoryShort()) return "memory_pressure";
    if (this.pausesOnBattery && this.isOnBattery()) return "battery";
    const nowMs = performance.now();
    return [...this.loads.values()].some(({ depth, untilMs }) => depth === 0 && nowMs < untilMs + YIELD_MS)
      ? "foreground_io"
      : null;
  }

  /** Whether to take new guesses. Those for a busy device are taken, and wait. */
  isWanted(): boolean {
    const reason = this.pausedFor;
    if (reason === null || reason === "foreground_io") return true;
    this.pauses[reason]++;
    return false;
  }

  depthFor(path: BytePath): number {
    const mountPoint = mountPointOf(path);
    const load = this.loads.get(mountPoint);
    if (load !== undefined && performance.now() < load.untilMs) return load.depth;
    const wasQuiet = load !== undefined && load.depth > 0 && performance.now() < load.untilMs + QUIET_MS;
    const depth = this.measure(mountPoint, wasQuiet);
    const lifeMs = depth === 0 ? YIELD_MS : SAMPLE_MS;
    if (this.loads.size > recentMounts().size) this.loads.clear();
    this.loads.set(mountPoint, { depth, untilMs: performance.now() + lifeMs });
    if (depth === 0) setTimeout(() => this.host.wake(), lifeMs + 1).unref();
    return depth;
  }

  /** The first answer comes later, so call this once at the start. */
  isOnBattery(): boolean {
    if (performance.now() >= this.battery.untilMs) {
      this.battery.untilMs = performance.now() + BATTERY_LIFE_MS;
      void isOnBattery().then((isInUse) => (this.battery.isInUse = isInUse));
    }
    return this.battery.isInUse;
  }

  private measure(mountPoint: BytePath, wasQuiet: boolean): number {
    if (this.host.isMemoryShort()) return 0;
    const number = recentMounts().get(mountPoint)?.device;
    const device = this.host.disks().find((disk) => disk.number === number)?.device;
    // On a device not yet measured, a few reads are a crowd if they were there first. Later ones may be the program's own.
    const parallelism = device?.parallelism || (wasQuiet ? DEPTH.most : 0);
    const folder = `/sys/dev/block/${number}`;
    // A partition's disk is the folder above it. One of our own requests may have been split in two.
    const reads = Number.parseInt(readOrEmpty(`${folder}/../inflight`) || readOrEmpty(`${folder}/inflight`), 10);
    const others = reads - 2 * ((device?.inFlight ?? 0) + tasksOn(mountPoint));
    if (others >= Math.max(CROWD.least, CROWD.share * Math.min(parallelism, DEPTH.most))) {
      this.pauses.foreground_io++;
      return 0;
    }
    return Math.max(DEPTH.least, Math.min(DEPTH.most, 2 * parallelism || DEPTH.most));
  }
}
