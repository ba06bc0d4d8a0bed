// The arguments of a call, in each of the ways that strace's options print them.
import type { BytePath } from "../../protocol/paths";

/** A call that succeeded. The traced program's own output may be inside `text`, after the arguments that go in. */
export interface Call {
  name: string;
  /** All that is between the parentheses. */
  text: string;
  /** The result, with whatever follows it on the line. */
  result: string;
}

export interface Descriptor {
  number: number;
  /** What -y says that it is: a path, or a word such as `pipe:[7]`. */
  target: BytePath | undefined;
}

export const AT_FDCWD = -100;

/** A quote that is never closed takes the rest, or the search would start again at each quote after it. */
const STRING = /"([^"\\]*(?:\\.[^"\\]*)*)"?/g;
/** Brackets and commas, and what may hold them without meaning them: a string, a path from -y, a socket from -yy. */
const TOKEN = new RegExp(`${STRING.source}|<[/\\\\][^<>]*|<[\\w/-]+:\\[.{0,400}?\\]>|[,()[\\]{}]`, "g");
const DESCRIPTOR = /^(?:-?\w+)(?: \/\* \w+ \*\/)?<([^<>]*)[<>]/;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r", v: "\v", f: "\f" };

/** For -X raw. O_DIRECTORY is x86's; the others are the same on Arm. */
const FLAG_BITS = {
  O_WRONLY: 0x1,
  O_CREAT: 0x40,
  O_EXCL: 0x80,
  O_TRUNC: 0x200,
  O_DIRECTORY: 0x10000,
  O_CLOEXEC: 0x80000,
  O_PATH: 0x200000,
  O_TMPFILE: 0x400000,
  FD_CLOEXEC: 0x1,
  CLOSE_RANGE_CLOEXEC: 0x4,
  PROT_READ: 0x1,
  PROT_WRITE: 0x2,
  PROT_EXEC: 0x4,
  MAP_ANON: 0x20,
  CLONE_FS: 0x200,
  CLONE_FILES: 0x400,
  CLONE_THREAD: 0x10000,
};

/** The first `count` items of a list, each without its name. One that is missing is empty. */
export function split(text: string, count: number): string[] {
  const items: string[] = [];
  let [depth, from] = [0, 0];
  TOKEN.lastIndex = 0;
  while (items.length < count) {
    const match = TOKEN.exec(text);
    const token = match?.[0] ?? "";
    if (match === null || (token === "," && depth === 0)) {
      const end = match?.index ?? text.length;
      items.push(text.slice(from, end).replace(/^ *(?:\w+=)?/, ""));
      from = end + 1;
      TOKEN.lastIndex = from;
    } else if ("([{".includes(token)) depth++;
    else if (")]}".includes(token)) depth--;
  }
  return items;
}

/** The number that a word starts with, in brackets or not; NaN if there is none. */
export function numberIn(word: string): number {
  const digits = /^\[?(0x[\da-f]+|-?\d+)/.exec(word)?.[1];
  return digits === "0xffffffffffffffff" ? -1 : Number(digits);
}

export function descriptorIn(word: string): Descriptor {
  const target = DESCRIPTOR.exec(word)?.[1];
  return {
    number: word.startsWith("AT_FDCWD") ? AT_FDCWD : numberIn(word),
    target: target === undefined ? undefined : (unescaped(target).replace(/ \(deleted\)$/, "") as BytePath),
  };
}

export function stringsIn(word: string): BytePath[] {
  return [...word.matchAll(STRING)].map(([, text]) => unescaped(text));
}

/** The value of a structure's field, or nothing. */
export function field(text: string, name: string): string {
  const at = text.indexOf(`${name}=`);
  return at < 0 ? "" : split(text.slice(at), 1)[0];
}

export function isSymbolic(word: string): boolean {
  return /[A-Z]_[A-Z]/.test(word);
}

/** Whether any of the flags is set. */
export function has(word: string, ...flags: (keyof typeof FLAG_BITS)[]): boolean {
  if (isSymbolic(word)) return flags.some((flag) => word.includes(flag));
  return flags.some((flag) => (numberIn(word) & FLAG_BITS[flag]) !== 0);
}

function unescaped(text: string): BytePath {
  return text.replace(/\\(?:([0-7]{1,3})|x([\da-f]{2})|(.))/g, (_, octal?: string, hex?: string, letter = "") => {
    if (octal !== undefined) return String.fromCharCode(Number.parseInt(octal, 8) & 0xff);
    return hex === undefined ? (ESCAPES[letter] ?? letter) : String.fromCharCode(Number.parseInt(hex, 16));
  }) as BytePath;
}
