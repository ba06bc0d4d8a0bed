import { LIMITS } from "../protocol/limits";
import { SPARE_LIFE_MS } from "./tuning";

const SMALLEST_BYTES = 4096;
const MAX_SPARE_BYTES = LIMITS.readBytes + 2 ** 20;
/**
 * malloc's large blocks start 16 bytes into a page. Some AMD processors copy from a page to just there seven times
 * slower, in the kernel too, so a buffer starts at the next cache line.
 */
const LEAD_BYTES = 48;

/** A stack of buffers of one size. The `unused` at its bottom have not been taken since the last `dropUnused`. */
interface Stack {
  buffers: Buffer[];
  unused: number;
}

/** By size. Left to the collector, replies would pile up tens of megabytes at a time. */
const spare = new Map<number, Stack>();
let spareBytes = 0;
let dropping: NodeJS.Timeout | undefined;

/** The size of the buffer that `bytes` are given. */
export function roomFor(bytes: number): number {
  return bytes <= SMALLEST_BYTES ? SMALLEST_BYTES : 2 ** (32 - Math.clz32(bytes - 1));
}

/** It holds what an earlier reply left there, so only the part that is filled may be sent. */
export function takeBuffer(bytes: number): Buffer {
  const stack = spare.get(roomFor(bytes));
  const buffer = stack?.buffers.pop();
  if (stack === undefined || buffer === undefined)
    return Buffer.allocUnsafeSlow(LEAD_BYTES + roomFor(bytes)).subarray(LEAD_BYTES);
  stack.unused = Math.min(stack.unused, stack.buffers.length);
  spareBytes -= buffer.length;
  return buffer;
}

export function giveBuffer(buffer: Buffer): void {
  if (spareBytes + buffer.length > MAX_SPARE_BYTES) {
    spare.clear();
    spareBytes = 0;
  }
  spareBytes += buffer.length;
  const stack = spare.get(buffer.length);
  if (stack === undefined) spare.set(buffer.length, { buffers: [buffer], unused: 0 });
  else stack.buffers.push(buffer);
  if (dropping === undefined) dropping = setTimeout(dropUnused, SPARE_LIFE_MS).unref();
}

/** Otherwise each size would keep as many as it ever needed at once. */
function dropUnused(): void {
  for (const [bytes, stack] of spare) {
    spareBytes -= bytes * stack.buffers.splice(0, stack.unused).length;
    stack.unused = stack.buffers.length;
  }
  dropping = spareBytes > 0 ? setTimeout(dropUnused, SPARE_LIFE_MS).unref() : undefined;
}
