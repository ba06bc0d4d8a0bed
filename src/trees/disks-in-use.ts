import { bytesRead, ownBytesRead } from "../kernel/disk-activity";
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
    const major = (deviceNumber >>> 8) & 0xfff;
    const minor = (deviceNumber & 0xff) | ((deviceNumber >>> 20) << 8);
    const mount = recentMounts().get(mountPointOf(path));
    const devices = major === 0 ? mount && blockDevicesOf(mount) : [`${major}:${minor}`];
    for (const device of devices ?? []) this.devices.add(device);
    return true;
  }

  counters(): { allBytes: number; ownBytes: number } {
    return { allBytes: bytesRead([...this.devices]), ownBytes: ownBytesRead() };
  }
}
