// What block devices are doing, for every program together. A device is named as `major:minor`.
import { readOrEmpty } from "./kernel-text";

const SECTOR_BYTES = 512;

export function readsInFlight(devices: readonly string[]): number {
  return sumOverDisks(devices, "inflight", 0);
}

/** Since the devices appeared. A read counts when it ends. */
export function bytesRead(devices: readonly string[]): number {
  return SECTOR_BYTES * sumOverDisks(devices, "stat", 2);
}

/** What this process has asked of any block device. A read counts when it starts. */
export function ownBytesRead(): number {
  return Number(/^read_bytes: (\d+)/m.exec(readOrEmpty("/proc/self/io"))?.[1] ?? 0);
}

/** Adds up one column of a sysfs file. Partitions share their disk's queue, so a partition's disk is read in its place. */
function sumOverDisks(devices: readonly string[], file: string, column: number): number {
  // Two partitions may have the same disk.
  const disks = new Set(devices.map((device) => readOrEmpty(`/sys/dev/block/${device}/../dev`).trim() || device));
  let sum = 0;
  for (const disk of disks)
    sum += Number(readOrEmpty(`/sys/dev/block/${disk}/${file}`).trim().split(/\s+/)[column] ?? 0);
  return sum;
}
