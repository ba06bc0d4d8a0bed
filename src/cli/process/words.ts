// A file's name may be any bytes, but `process.argv` has U+FFFD for each that is not UTF-8. So the command line is read
// again, and such a byte is kept as a lone surrogate, which `pathFromText` turns back. Python does the same.
import { readFileSync } from "node:fs";
import { type BytePath, pathFromText, pathToBytes, pathToText } from "../../protocol/paths";

/** The end of our own command line, as bytes. */
export function lastWords(count: number): BytePath[] {
  try {
    // A process title, which NODE_OPTIONS may set, is written over the command line.
    const words = readFileSync("/proc/self/cmdline", "latin1").split("\0").slice(0, -1) as BytePath[];
    const last = words.slice(-count);
    const isIntact = (text: string, at: number): boolean => Buffer.from(last[at], "latin1").toString() === text;
    if (process.argv.slice(-count).every(isIntact)) return last;
  } catch {
    // There is no /proc.
  }
  return process.argv.slice(-count).map(pathFromText);
}

/** The words after the script's name. */
export function ownWords(): string[] {
  const words = process.argv.slice(2);
  return words.some((word) => word.includes("\ufffd")) ? lastWords(words.length).map(pathToText) : words;
}

/** One of those words, as `node:fs` needs it. */
export function fileNamed(word: string): Buffer {
  return pathToBytes(pathFromText(word));
}
