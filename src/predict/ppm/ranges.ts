// Which parts of a large file to fetch, and in what order. Opens carry no offsets, so what is resident after a run stands
// for what it used, and the order in which parts appeared while it ran for the order of its reads. That overstates: it
// includes read-ahead and our own prefetch, which would confirm itself for ever. So each run leaves a part out, and what the
// program does not then bring in by itself is forgotten. The more of that part proves unused, the more is left out next.

import {
  EVEN_CHANCE,
  LEAVE_OUT,
  MAX_BLIND_BYTES,
  MAX_CACHED_BYTES,
  PIECES,
  SERVER_NEW_RANGES,
  SMALL_BYTES,
} from "../tuning";
import type { Entry } from "./entry";

const LIBRARY = /\.(so(\.\d+)*|node)$/;

export type Range = [offset: number, length: number];

/** What a run has shown of a large file. */
export interface Use {
  /** Offset and length of each resident run of pages, in ascending order. */
  resident: ArrayLike<number>;
  isExecutable?: boolean;
  /** It was seen to come into memory during this run. Otherwise it may just have been written or copied. */
  wasCold?: boolean;
  /** A server's one run asks for only a little of its hot set, which is no sign that the rest is wrong. */
  isServer?: boolean;
  /** The order in which parts appeared: see `noteOrder`. */
  order?: ReadonlyMap<number, number>;
}

export function isLarge({ sizeBytes }: Entry): boolean {
  return sizeBytes !== undefined && sizeBytes > SMALL_BYTES;
}

export function rangesToFetch(entry: Entry): Range[] {
  if (entry.ranges.length > 0) return pairs(entry.ranges).filter((_, index) => !isLeftOut(entry, index));
  const { sizeBytes = 0 } = entry;
  return isLarge(entry) ? [[0, sizeBytes <= MAX_BLIND_BYTES ? sizeBytes : 1]] : [[0, SMALL_BYTES]];
}

/** Gives each stretch of the file that has a resident page, and had none before, the next number. */
export function noteOrder(order: Map<number, number>, resident: ArrayLike<number>): void {
  for (const [offset, length] of pairs(resident)) {
    for (let stretch = stretchOf(offset); stretch <= stretchOf(offset + length - 1); stretch++)
      if (!order.has(stretch)) order.set(stretch, order.size);
  }
}

/** What share of the entry's ranges a run has used, judging by those that were left out and are now resident. */
export function usedShare(entry: Entry, resident: ArrayLike<number>): number {
  const leftOut = pairs(entry.ranges).filter((_, index) => isLeftOut(entry, index));
  return leftOut.length === 0 ? 1 : countTouched(leftOut, pairs(resident)) / leftOut.length;
}

/** Stores what was resident after a run as what it used, unless that only shows that the file is cached. */
export function learnRanges(entry: Entry, { resident, isExecutable, wasCold, isServer, order }: Use): void {
  const residentBytes = totalBytes(pairs(resident));
  const isCode = isExecutable || LIBRARY.test(entry.name);
  const isWhole = residentBytes >= (entry.sizeBytes ?? 0);
  const mostBytes = isWhole && !isCode ? MAX_CACHED_BYTES.whole : MAX_CACHED_BYTES.part;
  if (residentBytes === 0 || (!wasCold && residentBytes > mostBytes)) return;
  const [before, pieces] = [pairs(entry.ranges), cut(resident, residentBytes)];
  // Code is used in the same places each time. Data may not be, so half of its ranges are tested at once.
  if (before.length === 0) entry.doubt = isCode || isWhole || isServer ? 0 : 1;
  else if (before.some((_, index) => isLeftOut(entry, index))) {
    const share = usedShare(entry, resident);
    const added = pieces.length - countTouched(pieces, before);
    const isRight = share >= EVEN_CHANCE || (isServer && added <= Math.max(SERVER_NEW_RANGES, share * before.length));
    entry.doubt = isRight ? 0 : Math.min(entry.doubt + 1, LEAVE_OUT.length - 1);
  }
  // What we fetched appeared in our order and not the program's, so the earlier order stands for it.
  const ranks = new Map<number, number>();
  noteOrder(ranks, entry.ranges);
  const rankOf = ([offset]: Range): number =>
    ranks.get(stretchOf(offset)) ?? ranks.size + (order?.get(stretchOf(offset)) ?? order?.size ?? 0);
  entry.ranges = pieces.sort((a, b) => rankOf(a) - rankOf(b)).flat();
  entry.turn = (entry.turn + 1) % LEAVE_OUT[0];
}

export function pairs(flat: ArrayLike<number>): Range[] {
  return Array.from({ length: flat.length >> 1 }, (_, index) => [flat[2 * index], flat[2 * index + 1]]);
}

export function totalBytes(ranges: readonly Range[]): number {
  return ranges.reduce((sum, [, length]) => sum + length, 0);
}

function isLeftOut({ doubt, turn }: Entry, index: number): boolean {
  return (index + turn) % LEAVE_OUT[doubt] === 0;
}

function stretchOf(offset: number): number {
  return Math.floor(offset / PIECES.orderedBytes);
}

/** Cuts long runs at aligned places, into pieces that are larger the more there is. */
function cut(resident: ArrayLike<number>, residentBytes: number): Range[] {
  const wantedBytes = 2 ** Math.ceil(Math.log2(residentBytes / PIECES.count));
  const pieceBytes = Math.min(PIECES.mostBytes, Math.max(SMALL_BYTES, wantedBytes));
  const pieces: Range[] = [];
  for (const [offset, length] of pairs(resident)) {
    for (let from = offset, to = from; from < offset + length; from = to) {
      to = Math.min(offset + length, from - (from % pieceBytes) + pieceBytes);
      pieces.push([from, to - from]);
    }
  }
  return pieces;
}

/** How many of `some` share a byte with one of `others`. */
function countTouched(some: readonly Range[], others: readonly Range[]): number {
  const byOffset = (a: Range, b: Range): number => a[0] - b[0];
  const sorted = others.toSorted(byOffset);
  let at = 0;
  return some.toSorted(byOffset).filter(([offset, length]) => {
    while (at < sorted.length && sorted[at][0] + sorted[at][1] <= offset) at++;
    return at < sorted.length && sorted[at][0] < offset + length;
  }).length;
}
