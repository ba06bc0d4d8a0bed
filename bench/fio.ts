import type { Disk } from "./disk/disk";
import { sh } from "./shell";

/** The FUSE server has this many threads. */
export const FULL_DEPTH = 64;

export interface FioResult {
  ms: number;
  readsPerSecond: number;
  bytesPerSecond: number;
}

/** Direct reads of a file or device. The time is fio's own, without its start-up. */
export function fio(path: string, settings: Record<string, string | number>): FioResult {
  const words = Object.entries({ name: "bench", ioengine: "libaio", direct: 1, ...settings }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  const output = sh('fio --readonly --output-format=json "$@"', `--filename=${path}`, ...words);
  const { runtime, iops, bw_bytes } = JSON.parse(output.slice(output.indexOf("{"))).jobs[0].read;
  return { ms: runtime, readsPerSecond: iops, bytesPerSecond: bw_bytes };
}

/** Scattered over the part of the disk that holds files, since a hole in the image costs nothing to read. */
export function scatteredReads(disk: Disk, reads: number, bytesEach: number, depth: number): FioResult {
  const bs = Math.max(1, Math.round(bytesEach / 4096)) * 4096;
  const settings = { rw: "randread", bs, io_size: reads * bs, size: disk.usedBytes, iodepth: depth, norandommap: 1 };
  return fio(disk.device, settings);
}
