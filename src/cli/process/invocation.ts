import { accessSync, constants, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Invocation } from "../../kernel/processes";
import { LIMITS } from "../../protocol/limits";
import { type BytePath, pathFromText } from "../../protocol/paths";
import { placesOf } from "./child";

/** The end of our own command line, as bytes. `process.argv` has U+FFFD for every byte that is not UTF-8. */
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

/** Nothing if there is no such command. */
export function invocationOf(words: string[]): Invocation | undefined {
  const executable = findExecutable(words[0]);
  if (executable === undefined) return undefined;
  return {
    executable: realpathSync.native(executable, "latin1") as BytePath,
    words: words.slice(0, LIMITS.commandWords).map(pathFromText),
    directory: realpathSync.native(".", "latin1") as BytePath,
  };
}

/** Where a command is likely to read: here, and beside the files that it names. */
export function foldersOf(words: string[]): string[] {
  const named = words.slice(0, LIMITS.commandWords).filter((word) => word.includes("/"));
  const folders = named.flatMap((word) => {
    try {
      return statSync(word).isDirectory() ? word : dirname(word);
    } catch {
      return [];
    }
  });
  return [...new Set([".", ...folders])];
}

function findExecutable(name: string): string | undefined {
  return placesOf(name).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}
