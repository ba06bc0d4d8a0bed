import { isUtf8 } from "node:buffer";

export type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** Enough of a file's start for `detectEncoding` to be sure. */
export const ENCODING_SAMPLE_BYTES = 16;

/** By its byte order mark or, without one, by the zero half of each of its first characters. */
export function detectEncoding(start: Buffer): Encoding {
  if (start[0] === 0xff && start[1] === 0xfe) return "utf-16le";
  if (start[0] === 0xfe && start[1] === 0xff) return "utf-16be";
  if (start.length < ENCODING_SAMPLE_BYTES) return "utf-8";
  const sample = [...start.subarray(0, ENCODING_SAMPLE_BYTES)];
  const zerosAt = (parity: number): boolean => sample.every((byte, at) => (byte === 0) === (at % 2 === parity));
  if (zerosAt(1)) return "utf-16le";
  return zerosAt(0) ? "utf-16be" : "utf-8";
}

/** A whole file as text. A legacy code page is refused, since guessing one would change names silently. */
export function decodeText(bytes: Buffer): string {
  const text = new TextDecoder(detectEncoding(bytes)).decode(bytes);
  if (detectEncoding(bytes) !== "utf-8" || isUtf8(bytes)) return text;
  const line = text.slice(0, text.indexOf("\ufffd")).split("\n").length;
  throw new Error(`line ${line} is not UTF-8; save the file as UTF-8`);
}
