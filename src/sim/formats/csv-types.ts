// Tells reads from writes by a CSV's type column.
import { plainName } from "./csv-columns";

export type Kind = "read" | "write" | "other";
/** Undefined for a value that it does not know. */
export type Classify = (cell: string) => Kind | undefined;

/** Words, and the kernel's RWBS flags: an optional flush, the operation, and then its modifiers. */
const WORDS: [Kind, RegExp][] = [
  ["read", /^(f?r[fbasme]*|rd|(disk|p)?readv?(ahead)?\d*|gets?|open)$/],
  ["write", /^(f?w[fbasme]*|wr|(disk|p)?writev?(same|zeroes)?\d*|put|set|add|replace|cas|append|prepend|incr|decr)$/],
  ["other", /^(f?[dfn][fbasme]*|delete|trim|discard|unmap|erase|flush|f?sync|close)$/],
];
/**
 * READ and WRITE (6), (10), (12) and (16), in hexadecimal; WRITE AND VERIFY and WRITE SAME too. Some tools print them in
 * decimal. There 40, 136 and 168 are reads, and read as hexadecimal none of those is a command that disks have.
 */
const SCSI: [Kind, RegExp][] = [
  ["read", /^((0x)?(0?8|28|a8|88)|40|136|168)$/],
  ["write", /^((0x)?(0?a|2a|aa|8a|2e|ae|8e|41|93)|138|170)$/],
  ["other", /^((0x)?[\da-f]{1,2}|[12]\d\d)$/],
];
/** Opcodes that would not be the code for a type in any other scheme. */
const SURELY_SCSI = /^((0x)?[028a][8a]|0x[8a]|40|42|136|138|168|170)$/;
const YES = /^(1|true|t|yes|y)$/;
const NO = /^(0|false|f|no|n)$/;

/** Without a spreadsheet's decimal zero. */
function plainValue(cell: string): string {
  return plainName(cell.replace(/[.,]0+$/, ""));
}

function by(table: [Kind, RegExp][]): Classify {
  return (cell) => table.find(([, pattern]) => pattern.test(plainValue(cell)))?.[0];
}

export const byWord = by(WORDS);
export const byOpcode = by(SCSI);
export const byWriteFlag = by([
  ["read", NO],
  ["write", YES],
]);
const byReadFlag = by([
  ["read", YES],
  ["write", NO],
]);

export function byChoice(reads: string[]): Classify {
  const chosen = new Set(reads.map(plainValue));
  return (cell) => (chosen.has(plainValue(cell)) ? "read" : "write");
}

/** How a column of this name and with these values is read. 0 and 1 alone say nothing: DiskSim's read is 1, and Tencent's 0. */
export function classifierFor(name: string, values: string[]): Classify {
  if (/^(is)?write$/.test(plainName(name))) return byWriteFlag;
  if (/^(is)?read$/.test(plainName(name))) return byReadFlag;
  return values.some((value) => SURELY_SCSI.test(plainValue(value))) ? byOpcode : byWord;
}
