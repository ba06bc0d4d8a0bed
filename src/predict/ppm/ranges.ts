import { LEAVE_OUT, MAX_BLIND_BYTES, MAX_WHOLE_DATA_BYTES, SMALL_BYTES } from "../tuning";
import type { Entry } from "./entry";

/**
 * Which parts of a large file to fetch. Opens carry no offsets, so what is resident after a run
 * stands for what it used. That overstates: it includes read-ahead and our own prefetch, which
 * would confirm itself for ever. So each run leaves a part out, and what the program does not then
 * bring in by itself is forgotten. The more of that part proves unused, the more is left out next.
 */

const LIBRARY = /\.(so(\.\d+)*|node)$/;

export type Range = [offset: number, length: number];

export function isLarge({ sizeBytes }: Entry): boolean {
  return sizeBytes !== undefined && sizeBytes > SMALL_BYTES;
}

export function rangesToFetch(entry: Entry): Range[] {
  if (entry.ranges.length > 0) return pairs(entry.ranges).filter((_, index) => !isLeftOut(entry, index));
  const { sizeBytes = 0 } = entry;
  return isLarge(entry) ? [[0, sizeBytes <= MAX_BLIND_BYTES ? sizeBytes : 1]] : [[0, SMALL_BYTES]];
}

/** Stores the ranges that were `resident` after a run as what it used, unless they only show that the file is cached. */
export function learnRanges(entry: Entry, resident: number[], executable: boolean): void {
  const residentBytes = totalBytes(pairs(resident));
  const isCode = executable || LIBRARY.test(entry.name);
  const whole = residentBytes >= (entry.sizeBytes ?? 0);
  if (residentBytes === 0 || (whole && !isCode && residentBytes > MAX_WHOLE_DATA_BYTES)) return;
  if (entry.ranges.length === 0) {
    // Code is used in the same places each time. Data may not be, so half of its ranges are tested at once.
    entry.doubt = isCode || whole ? 0 : 1;
  } else {
    const leftOut = pairs(entry.ranges).filter((_, index) => isLeftOut(entry, index));
    const confirmed = 2 * overlapBytes(leftOut, pairs(resident)) >= totalBytes(leftOut);
    if (leftOut.length > 0) entry.doubt = confirmed ? 0 : Math.min(entry.doubt + 1, LEAVE_OUT.length - 1);
  }
  entry.ranges = resident;
  entry.turn = (entry.turn + 1) % LEAVE_OUT[0];
}

function isLeftOut({ doubt, turn }: Entry, index: number): boolean {
  return (index + turn) % LEAVE_OUT[doubt] === 0;
}

export function pairs(flat: readonly number[]): Range[] {
  return Array.from({ length: flat.length >> 1 }, (_, index) => [flat[2 * index], flat[2 * index + 1]]);
}

export function totalBytes(ranges: readonly Range[]): number {
  return ranges.reduce((sum, [, length]) => sum + length, 0);
}

/** Both are in ascending order. */
function overlapBytes(some: readonly Range[], others: readonly Range[]): number {
  let bytes = 0;
  for (let one = 0, other = 0; one < some.length && other < others.length; ) {
    const [end, otherEnd] = [some[one][0] + some[one][1], others[other][0] + others[other][1]];
    bytes += Math.max(0, Math.min(end, otherEnd) - Math.max(some[one][0], others[other][0]));
    if (end < otherEnd) one++;
    else other++;
  }
  return bytes;
}
