import { broken, quoted } from "./format";

/** The names that a column of each role may have, in lower case and without punctuation. */
const NAMES = {
  offset: /^(byte|io|start)?offset(bytes?)?$/,
  sector: /^(start)?(sector|lba|lbn)$/,
  block: /^((block|blk|page|obj|object)(id|no|num|number)?|key)$/,
  path: /^(path|file|file(name|path))$/,
  size: /^((io|req|request|obj|object)?size|length|len|bytes)(bytes?)?$/,
  time: /^(time|timestamp|ts)(in)?(ns|us|ms|s|sec|seconds)?$/,
  type: /^((io)?type|op|opcode|operation|rw)$/,
  process: /^(pid|process|processid)$/,
  host: /^host(name)?$/,
  volume: /^(disk|dev|device|volume|lun|asu)(number|no|id)?$/,
};
export type Role = keyof typeof NAMES;
export const ROLES = Object.keys(NAMES) as Role[];
export type Columns = Partial<Record<Role, number>>;

const SEPARATORS = [",", ";", "\t", "|", " "];
const PLAIN_CELL = /^(?:"[^"]*"|[^"]*)$/;
const ADDRESSES: Role[] = ["offset", "sector", "block"];
const MSR: Columns = { time: 0, host: 1, volume: 2, type: 3, offset: 4, size: 5 };

export interface Layout {
  separator: string;
  columns: Columns;
  /** Absent for MSR Cambridge's files, which have none. */
  header: string[] | undefined;
}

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
  return text.charCodeAt(0) > 32 && text.charCodeAt(text.length - 1) > 32 ? text : text.replace(/^[ \t]+|[ \t]+$/g, "");
}

export function plainName(name: string): string {
  return name
    .toLowerCase()
    .replace(/\xc2\xb5/g, "u")
    .replace(/[^a-z0-9]/g, "");
}

/** What the first row says of the others, if it is a header or a row of MSR's. */
export function layoutOf(line: string, named: Record<string, string>): Layout | undefined {
  for (const separator of SEPARATORS) {
    const cells = cellsOrNone(line, separator);
    if (cells.length >= 7 && /^\d/.test(cells[0]) && /^(read|write)$/i.test(cells[3])) {
      return { separator, columns: MSR, header: undefined };
    }
    if (cells.length === 1 && SEPARATORS.some((other) => other !== " " && line.includes(other))) continue;
    const roles = cells.map((cell) => roleOf(cell, named));
    // Words with spaces between them are a title, unless each is a known column.
    if (separator === " " && roles.includes(undefined)) continue;
    if (roles.some((role) => role === "path" || ADDRESSES.includes(role as Role))) {
      return { separator, columns: columnsOf(cells, roles, named), header: cells };
    }
  }
  return undefined;
}

function cellsOrNone(line: string, separator: string): string[] {
  try {
    return splitRow(line, separator);
  } catch {
    return [];
  }
}

function roleOf(cell: string, named: Record<string, string>): Role | undefined {
  const name = plainName(cell);
  const given = ROLES.find((role) => role in named && plainName(named[role]) === name);
  if (given !== undefined) return given;
  const hasAddress = ADDRESSES.some((role) => role in named);
  return ROLES.find((role) => !(role in named) && !(hasAddress && ADDRESSES.includes(role)) && NAMES[role].test(name));
}

function columnsOf(cells: string[], roles: (Role | undefined)[], named: Record<string, string>): Columns {
  const columns: Columns = {};
  for (const [index, role] of roles.entries()) {
    if (role === undefined) continue;
    const rival = (ADDRESSES.includes(role) ? ADDRESSES : [role])
      .map((one) => columns[one])
      .find((at) => at !== undefined);
    if (rival !== undefined) {
      const both = `${quoted(cells[rival])} and ${quoted(cells[index])}`;
      throw broken(`${both} could each be meant; choose with --column ${role}=NAME`);
    }
    columns[role] = index;
  }
  for (const [role, name] of Object.entries(named)) {
    if (!(role in columns)) throw broken(`the header has no column ${quoted(name)}`);
  }
  return columns;
}
