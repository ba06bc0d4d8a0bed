import { readsInFlight } from "../kernel/disk-activity";
import { tasksOn } from "../kernel/mount-limiter";
import { blockDevicesOf, type Mount, mountPointOf, recentMounts } from "../kernel/mounts";
import { isOnBattery } from "../kernel/power";
import type { BytePath } from "../protocol/paths";
import type { PauseReason } from "../protocol/status";
import type { Disk } from "../store/disk";
import { BATTERY_LIFE_MS, BUSY_SHARE, DEPTH, LOAD_LIFE_MS } from "./tuning";

export interface SpeculationHost {
  disks(): readonly Disk[];
  isMemoryShort(): boolean;
  wake(): void;
}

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
    return [...this.loads.values()].some(({ depth, untilMs }) => depth === 0 && nowMs < untilMs + LOAD_LIFE_MS.busy)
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

  /** How many guessed reads may be in flight on this path's device: 0 while others keep it busy. */
  depthFor(path: BytePath): number {
    const mountPoint = mountPointOf(path);
    const load = this.loads.get(mountPoint);
    if (load !== undefined && performance.now() < load.untilMs) return load.depth;
    const wasQuiet = load !== undefined && load.depth > 0 && performance.now() < load.untilMs + LOAD_LIFE_MS.quiet;
    const depth = this.measure(mountPoint, wasQuiet);
    const lifeMs = depth === 0 ? LOAD_LIFE_MS.busy : LOAD_LIFE_MS.idle;
    if (this.loads.size > recentMounts().size) this.loads.clear();
    this.loads.set(mountPoint, { depth, untilMs: performance.now() + lifeMs });
    if (depth === 0) setTimeout(() => this.host.wake(), lifeMs + 1).unref();
    return depth;
  }

  /** Returns the last known answer and refreshes it in the background, so call this once at the start. */
  isOnBattery(): boolean {
    if (performance.now() >= this.battery.untilMs) {
      this.battery.untilMs = performance.now() + BATTERY_LIFE_MS;
      void isOnBattery().then((isInUse) => (this.battery.isInUse = isInUse));
    }
    return this.battery.isInUse;
  }

  private measure(mountPoint: BytePath, wasQuiet: boolean): number {
    if (this.host.isMemoryShort()) return 0;
    const mount = recentMounts().get(mountPoint);
    const devices = this.host
      .disks()
      .flatMap((disk) => (mount !== undefined && mayBeOn(mount, disk) ? [disk.device] : []));
    // Until a device's parallelism is measured, a few reads by others make it busy. But if it was idle a moment ago, they
    // may be the guessed program's own, so then it is presumed to serve many at once.
    const parallelism = Math.max(0, ...devices.map((device) => device.parallelism)) || (wasQuiet ? DEPTH.most : 0);
    const reads = mount === undefined ? 0 : readsInFlight(blockDevicesOf(mount));
    // Our own requests are subtracted twice, since each may have been split.
    const others = reads - 2 * devices.reduce((sum, device) => sum + device.inFlight, tasksOn(mountPoint));
    if (others >= Math.max(DEPTH.least, BUSY_SHARE * Math.min(parallelism, DEPTH.most))) {
      this.pauses.foreground_io++;
      return 0;
    }
    return Math.max(DEPTH.least, Math.min(DEPTH.most, 2 * parallelism || DEPTH.most));
  }
}

/** Each btrfs subvolume has an anonymous device number, which is not its mount's. So any local one may be on the mount. */
function mayBeOn(mount: Mount, disk: Disk): boolean {
  return mount.type === "btrfs" ? disk.number.startsWith("0:") && !disk.isRemote : disk.number === mount.device;
}
