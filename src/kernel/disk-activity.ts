// What block devices are doing, for every program together. A device is named as `major:minor`.
import { readOrEmpty } from "./kernel-text";

export function readsInFlight(devices: readonly string[]): number {
  return sumOverDisks(devices, "inflight", 0);
}

/** Adds up one column of a sysfs file. Partitions share their disk's queue, so a partition's disk is read in its place. */
function sumOverDisks(devices: readonly string[], file: string, column: number): number {
  let sum = 0;
  for (const device of devices) {
    const folder = `/sys/dev/block/${device}`;
    const text = readOrEmpty(`${folder}/../${file}`) || readOrEmpty(`${folder}/${file}`);
    sum += Number(text.trim().split(/\s+/)[column] ?? 0);
  }
  return sum;
}
