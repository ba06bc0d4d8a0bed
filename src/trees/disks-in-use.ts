import { bytesRead, deviceName, ownBytesRead } from "../kernel/disk-activity";
import { blockDevicesOf, mountPointOf, recentMounts } from "../kernel/mounts";
import type { BytePath } from "../protocol/paths";

/** The block devices beneath the files that a pass has met. */
export class DisksInUse {
  private readonly known = new Set<number>();
  private readonly devices = new Set<string>();

  /** `deviceNumber` is the file's st_dev, or a block device's own number. Returns whether that was new. */
  add(path: BytePath, deviceNumber: number): boolean {
    if (this.known.has(deviceNumber)) return false;
    this.known.add(deviceNumber);
    const device = deviceName(deviceNumber);
    const mount = recentMounts().get(mountPointOf(path));
    const devices = device.startsWith("0:") ? mount && blockDevicesOf(mount) : [device];
    for (const one of devices ?? []) this.devices.add(one);
    return true;
  }

  counters(): { allBytes: number; ownBytes: number } {
    return { allBytes: bytesRead([...this.devices]), ownBytes: ownBytesRead() };
  }
}
