import { EVEN_CHANCE, LEAVE_OUT, MAX_BLIND_BYTES, MAX_WHOLE_DATA_BYTES, SMALL_BYTES } from "../tuning";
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

/** What share of the entry's ranges a run has used, judging by those that were left out and are now `resident`. */
export function usedShare(entry: Entry, resident: number[]): number {
  const leftOut = leftOutOf(entry);
  return leftOut.length === 0 ? 1 : countTouched(leftOut, pairs(resident)) / leftOut.length;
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
  } else if (leftOutOf(entry).length > 0) {
    entry.doubt = usedShare(entry, resident) >= EVEN_CHANCE ? 0 : Math.min(entry.doubt + 1, LEAVE_OUT.length - 1);
  }
  entry.ranges = resident;
  entry.turn = (entry.turn + 1) % LEAVE_OUT[0];
}

function leftOutOf(entry: Entry): Range[] {
  return pairs(entry.ranges).filter((_, index) => isLeftOut(entry, index));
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

/** How many of `some` share a byte with one of `others`. Both are in ascending order. */
function countTouched(some: readonly Range[], others: readonly Range[]): number {
  let other = 0;
  return some.filter(([offset, length]) => {
    while (other < others.length && others[other][0] + others[other][1] <= offset) other++;
    return other < others.length && others[other][0] < offset + length;
  }).length;
}
