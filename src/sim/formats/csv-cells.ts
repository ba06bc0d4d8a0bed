// From a line of CSV to its cells, and from a cell to a number.
import { broken } from "./format";

const PLAIN_CELL = /^(?:"[^"]*"|[^"]*)$/;
const WHOLE = /^\+?(\d+|0x[\da-f]+)(?:[.,]0{1,2})?$/i;
const SAFE_DIGITS = 15;

/**
 * A trace has millions of rows. csv-parse was measured at 16 µs for a row by itself and 2 to 5 µs in bulk, and splitting at
 * 0.5 µs. So a row is split here unless it needs a parser: one with a separator or a quote inside a cell.
 */
export function splitRow(line: string, separator: string): string[] {
  const cells = separator === " " ? line.split(/[ \t]+/) : line.split(separator).map(trimmed);
  if (!line.includes('"')) return cells;
  const isPlain = cells.every((cell) => PLAIN_CELL.test(cell));
  return isPlain ? cells.map((cell) => (cell[0] === '"' ? cell.slice(1, -1) : cell)) : parseRow(line, separator);
}

let csvParse: typeof import("csv-parse/sync") | undefined;

function parseRow(line: string, delimiter: string): string[] {
  csvParse ??= require("csv-parse/sync") as typeof import("csv-parse/sync");
  // A line has a byte to a character. The parser would trim 0xA0, which ends many UTF-8 letters, so U+0100 stands in for it.
  const text = line.replaceAll("\xa0", "\u0100");
  // Several spaces are one separator.
  const cast = (cell: string, { quoting }: { quoting: boolean }): string | null =>
    delimiter === " " && cell === "" && !quoting ? null : cell.replaceAll("\u0100", "\xa0");
  try {
    const [cells] = csvParse.parse(text, { delimiter, trim: true, relax_quotes: true, cast });
    return cells.filter((cell) => cell !== null);
  } catch {
    throw broken("a quote is not closed");
  }
}

/** `trim` would also remove the byte 0xA0, which ends many UTF-8 letters. */
export function trimmed(text: string): string {
  let from = 0;
  let to = text.length;
  while (from < to && isSpace(text.charCodeAt(from))) from++;
  while (from < to && isSpace(text.charCodeAt(to - 1))) to--;
  return to - from === text.length ? text : text.slice(from, to);
}

function isSpace(code: number): boolean {
  return code === 32 || code === 9;
}

/** For a line that may be no row at all. */
export function cellsOrNone(line: string, separator: string): string[] {
  try {
    return splitRow(line, separator);
  } catch {
    return [];
  }
}

/** NaN if the cell is no whole number. "4.096" and "4,096" mean different things in different countries, so neither is one. */
export function wholeOf(cell: string): number {
  let value = 0;
  let at = 0;
  for (; at < cell.length && at < SAFE_DIGITS; at++) {
    const digit = cell.charCodeAt(at) - 48;
    if (digit < 0 || digit > 9) break;
    value = 10 * value + digit;
  }
  return at > 0 && at === cell.length ? value : Number(WHOLE.exec(cell)?.[1]);
}
