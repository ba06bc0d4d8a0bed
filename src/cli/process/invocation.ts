import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Invocation } from "../../kernel/processes";
import { LIMITS } from "../../protocol/limits";
import { type BytePath, pathFromText } from "../../protocol/paths";
import { placesOf } from "./search-path";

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
