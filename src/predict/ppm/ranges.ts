import type { Entry } from "./entry";

/**
 * Which parts of a large file to fetch. Opens carry no offsets, so what is resident after a run
 * stands for what it used. That overstates: it includes read-ahead and our own prefetch, which
 * would confirm itself for ever. So each run leaves a part out, and what the program does not then
 * bring in by itself is forgotten. The more of that part proves unused, the more is left out next.
 */

/** A file up to this size is fetched whole. */
export const SMALL_BYTES = 128 * 1024;
/** More than this in memory says that the file is cached, not how it is used. */
export const MAX_RESIDENT_BYTES = 128 * 2 ** 20;
/** A data file that is cached from end to end may just have been written or copied. */
const MAX_WHOLE_DATA_BYTES = 16 * 2 ** 20;
/** A file whose use cannot be seen is fetched whole up to this size. */
const MAX_BLIND_BYTES = 4 * 2 ** 20;
/** By doubt: one range in this many is left out. */
const LEAVE_OUT = [32, 2, 1];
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

/** Takes what was `resident` (as `Entry.ranges`) after a run as that run's use, if it can be. */
export function learnRanges(entry: Entry, resident: number[], executable: boolean): void {
  const residentBytes = totalBytes(pairs(resident));
  const isCode = executable || LIBRARY.test(entry.name);
  const whole = residentBytes >= (entry.sizeBytes ?? 0);
  if (residentBytes === 0 || (whole && !isCode && residentBytes > MAX_WHOLE_DATA_BYTES)) return;
  if (entry.ranges.length === 0) {
    // Code is used in the same places each time. Data has yet to show that it is.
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
