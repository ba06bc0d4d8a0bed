type Column = Uint8Array | Int32Array | Uint32Array | Float32Array | Float64Array;

/** A new column of `size` rows that starts with the old one's rows from `from` on. */
export function resized<T extends Column>(column: T, size: number, from = 0): T {
  const next = new (column.constructor as new (size: number) => T)(size);
  next.set(column.subarray(from, from + size));
  return next;
}

export function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

export function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}
