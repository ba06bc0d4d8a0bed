import type { TraceBuilder } from "../trace/builder";
import { broken, type LineReader, quoted, type TextFormat } from "./format";

const BLOCK_BYTES = 8192;
const SAFE_DIGITS = 15;
/** With what a spreadsheet adds: quotes, a decimal zero and empty cells. */
const CELL = /^[\s,;|]*["']?\s*\+?(\d+|0x[\da-f]+)(?:\.0{1,2})?\s*["']?[\s,;|]*$/i;

/** Adds a reference to the block that `text` numbers. Returns false if it is no whole number of 64 bits. */
export function addNumbered(builder: TraceBuilder, process: number, text: string, bytes: number): boolean {
  let value = 0;
  let at = 0;
  for (; at < text.length && at < SAFE_DIGITS; at++) {
    const digit = text.charCodeAt(at) - 48;
    if (digit < 0 || digit > 9) break;
    value = 10 * value + digit;
  }
  if (at > 0 && at === text.length) {
    builder.block(process, (value / 2 ** 32) | 0, value >>> 0, bytes);
    return true;
  }
  const digits = CELL.exec(text)?.[1];
  if (digits === undefined || BigInt(digits) >= 2n ** 64n) return false;
  builder.block(process, Number(BigInt(digits) >> 32n) | 0, Number(BigInt(digits) & 0xffffffffn), bytes);
  return true;
}

/** One block number a line. */
export const numbers: TextFormat = {
  starts: (line) => CELL.test(line),
  open(builder, { blockBytes = BLOCK_BYTES }): LineReader {
    const process = builder.addProcess();
    return {
      read(line): void {
        if (addNumbered(builder, process, line, blockBytes)) return;
        const several = /\d["']?[\s,;|]+["']?\d/.test(line) ? "; a file with several columns needs a header" : "";
        throw broken(`${quoted(line)} is not one block number from 0 to 2^64 - 1${several}`);
      },
    };
  },
};
