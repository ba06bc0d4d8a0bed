import { LIMITS } from "../protocol/limits";

const SMALLEST_BYTES = 4096;
const MAX_SPARE_BYTES = LIMITS.readBytes + 2 ** 20;
/**
 * malloc's large blocks start 16 bytes into a page. Some AMD processors copy from a page to just there seven times
 * slower, in the kernel too, so a buffer starts at the next cache line.
 */
const LEAD_BYTES = 48;

/** By size. Left to the collector, replies would pile up tens of megabytes at a time. */
const spare = new Map<number, Buffer[]>();
let spareBytes = 0;

/** The size of the buffer that `bytes` are given. */
export function roomFor(bytes: number): number {
  return bytes <= SMALLEST_BYTES ? SMALLEST_BYTES : 2 ** (32 - Math.clz32(bytes - 1));
}

/** It holds what an earlier reply left there, so only the part that is filled may be sent. */
export function takeBuffer(bytes: number): Buffer {
  const buffer = spare.get(roomFor(bytes))?.pop();
  if (buffer === undefined) return Buffer.allocUnsafeSlow(LEAD_BYTES + roomFor(bytes)).subarray(LEAD_BYTES);
  spareBytes -= buffer.length;
  return buffer;
}

export function giveBuffer(buffer: Buffer): void {
  if (spareBytes + buffer.length > MAX_SPARE_BYTES) {
    spare.clear();
    spareBytes = 0;
  }
  spareBytes += buffer.length;
  const others = spare.get(buffer.length);
  if (others === undefined) spare.set(buffer.length, [buffer]);
  else others.push(buffer);
}
