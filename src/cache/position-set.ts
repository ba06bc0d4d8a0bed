import { countBits, lowestBit } from "./columns";

export const EPOCH = 1024;
export const ERA = 32 * EPOCH;
export const NOWHERE = -1;

/**
 * A set of positions in a sequence: one bit each, with a count for every epoch of 1,024 positions
 * and every era of 32 epochs. Searches and ranks step over a whole epoch or era at once.
 */
export class PositionSet {
  count = 0;
  words: Int32Array;
  epochs: Int32Array;
  eras: Int32Array;

  /** `size` is a multiple of `EPOCH`. */
  constructor(readonly size: number) {
    this.words = new Int32Array(size >>> 5);
    this.epochs = new Int32Array(size >>> 10);
    this.eras = new Int32Array(Math.ceil(size / ERA));
  }

  has(position: number): boolean {
    return (this.words[position >>> 5] & (1 << position)) !== 0;
  }

  add(position: number): void {
    if (!this.has(position)) this.flip(position, 1);
  }

  delete(position: number): void {
    if (this.has(position)) this.flip(position, -1);
  }

  /** The least member at or after `from`. */
  next(from: number): number {
    if (this.count === 0) return NOWHERE;
    for (let at = from; at < this.size; ) {
      if (this.eras[at >>> 15] === 0) at = (at | (ERA - 1)) + 1;
      else if (this.epochs[at >>> 10] === 0) at = (at | (EPOCH - 1)) + 1;
      else {
        const bits = this.words[at >>> 5] >> at;
        if (bits !== 0) return at + lowestBit(bits);
        at = (at | 31) + 1;
      }
    }
    return NOWHERE;
  }

  /** The greatest member at or before `from`. */
  previous(from: number): number {
    if (this.count === 0) return NOWHERE;
    for (let at = Math.min(from, this.size - 1); at >= 0; ) {
      if (this.eras[at >>> 15] === 0) at = (at & -ERA) - 1;
      else if (this.epochs[at >>> 10] === 0) at = (at & -EPOCH) - 1;
      else {
        const bits = this.words[at >>> 5] << (31 - (at & 31));
        if (bits !== 0) return at - Math.clz32(bits);
        at = (at & -32) - 1;
      }
    }
    return NOWHERE;
  }

  /** How many members are at or after `from`. */
  countFrom(from: number): number {
    let before = countBits(this.words[from >>> 5] & ~(-1 << from));
    for (let word = (from >>> 10) << 5; word < from >>> 5; word++) before += countBits(this.words[word]);
    for (let epoch = (from >>> 15) << 5; epoch < from >>> 10; epoch++) before += this.epochs[epoch];
    for (let era = 0; era < from >>> 15; era++) before += this.eras[era];
    return this.count - before;
  }

  /** A set of `size` positions in which every member has moved down by `offset`. */
  shifted(offset: number, size: number): PositionSet {
    const moved = new PositionSet(size);
    for (let at = this.next(offset); at !== NOWHERE; at = this.next(at + 1)) moved.flip(at - offset, 1);
    return moved;
  }

  private flip(position: number, change: number): void {
    this.words[position >>> 5] ^= 1 << position;
    this.epochs[position >>> 10] += change;
    this.eras[position >>> 15] += change;
    this.count += change;
  }
}

/** A size for `members` that leaves as many again free, so that compacting costs O(1) an append. */
export function roomFor(members: number): number {
  return Math.ceil((2 * members + 1) / EPOCH) * EPOCH;
}
