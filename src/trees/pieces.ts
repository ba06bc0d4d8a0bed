import { MAX_HUGE_PIECE_BYTES, PIECES } from "./tuning";

/**
 * The size of the pieces in which a large file is warmed. Only whole, aligned huge pages can be read as such, which is
 * cheaper. A huge page is what one page of 8-byte table entries maps: 2 MiB with pages of 4 KiB, and 32 MiB with 16 KiB.
 */
export function pieceBytesFor(pageBytes: number): number {
  const hugeBytes = (pageBytes / 8) * pageBytes;
  return hugeBytes > MAX_HUGE_PIECE_BYTES ? PIECES.bytes : Math.max(PIECES.bytes, hugeBytes);
}

/** Cuts a range at multiples of `pieceBytes`. A very long one gets longer pieces, so that their number is bounded. */
export function* piecesOf(from: number, to: number, pieceBytes: number): Generator<{ offset: number; length: number }> {
  const step = pieceBytes * Math.ceil((to - from) / pieceBytes / PIECES.most);
  for (let offset = from; offset < to; offset += step - (offset % step)) {
    yield { offset, length: Math.min(step - (offset % step), to - offset) };
  }
}
