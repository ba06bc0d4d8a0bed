import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { Disk } from "./disk/disk";
import { sh, waitFor } from "./shell";

/** The FUSE server has this many threads. */
export const FULL_DEPTH = 64;

/** Request sizes in KiB, each with a depth, up to the largest request that a disk here takes whole. */
const STREAMING_SHAPES = [
  [256, 64],
  [1024, 4],
  [1024, 16],
  [1024, 64],
];

export interface FioResult {
  ms: number;
  readsPerSecond: number;
  bytesPerSecond: number;
}

function wordsFor(path: string, settings: Record<string, string | number>): string[] {
  const all = { "output-format": "json", name: "bench", filename: path, ioengine: "libaio", direct: 1, ...settings };
  return ["--readonly", ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)];
}

function readsIn(output: string): {
  runtime: number;
  iops: number;
  bw_bytes: number;
  clat_ns: { percentile: Record<string, number> };
} {
  return JSON.parse(output.slice(output.indexOf("{"))).jobs[0].read;
}

/** Direct reads of a file or device. The time is fio's own, without its start-up. */
export function fio(path: string, settings: Record<string, string | number>): FioResult {
  const { runtime, iops, bw_bytes } = readsIn(sh('fio "$@"', ...wordsFor(path, settings)));
  return { ms: runtime, readsPerSecond: iops, bytesPerSecond: bw_bytes };
}

/** Random reads of the whole disk for `ms`. Resolves to fio's output. */
export async function readAtDepth(disk: Disk, depth: number, ms: number): Promise<string> {
  const settings = { rw: "randread", size: disk.usedBytes, iodepth: depth, time_based: 1, runtime: `${ms}ms` };
  return (await promisify(execFile)("fio", wordsFor(disk.device, settings))).stdout;
}

/** The 99th percentile of random reads for `ms`. `beside` starts when they have. */
export async function tailLatencyMs(
  disk: Disk,
  depth: number,
  ms: number,
  beside: () => Promise<unknown>,
): Promise<number> {
  const before = disk.reads();
  const reading = readAtDepth(disk, depth, ms);
  await waitFor("fio to start", () => disk.reads() > before + 20);
  const [stdout] = await Promise.all([reading, beside()]);
  return readsIn(stdout).clat_ns.percentile["99.000000"] / 1e6;
}

/** Scattered over the part of the disk that holds files, since a hole in the image costs nothing to read. */
export function scatteredReads(disk: Disk, reads: number, bytesEach: number, depth: number): FioResult {
  const bs = Math.max(1, Math.round(bytesEach / 4096)) * 4096;
  const settings = { rw: "randread", bs, io_size: reads * bs, size: disk.usedBytes, iodepth: depth, norandommap: 1 };
  return fio(disk.device, settings);
}

/** The least time in which the disk gives `bytes` to a reader that sorts and merges perfectly, so that none beats it. */
export function streamingMs(disk: Disk, bytes: number): number {
  const times = STREAMING_SHAPES.map(([kib, iodepth]) => {
    const total = Math.max(bytes, kib * 1024);
    return fio(disk.device, { rw: "read", bs: `${kib}k`, iodepth, io_size: total, size: disk.usedBytes }).ms;
  });
  return Math.min(...times);
}
