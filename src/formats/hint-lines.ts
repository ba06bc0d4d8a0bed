// The lines of a hint file, and of a snapshot, which is one. docs/hint-folder.md describes them.
import { isByteCount, malformed } from "../protocol/fields";
import { absolutePath, type BytePath, pathProblem, pathToBytes } from "../protocol/paths";
import { parseEntry, parseMessage, type Read, wholeFile } from "../protocol/requests";
import { MAX_RANGE_LINE_BYTES } from "./tuning";

const FORMAT = "prefetchd-snapshot";
const VERSION = 1;
const RANGE = /^(.*[^ \t])[ \t]+(\d+)[ \t]+(\d+)[ \t]*$/s;

export const SNAPSHOT_HEADER: string = JSON.stringify({ format: FORMAT, version: VERSION });

export function isSnapshotHeader(line: string): boolean {
  return line.trimStart().startsWith("{") && line.includes(`"${FORMAT}"`);
}

/** A relative path starts at `folder`. Throws if the line is wrong. */
export function parseHintLine(line: BytePath, folder: BytePath): Read[] {
  if (line.startsWith("#") || !/[^ \t]/.test(line)) return [];
  if (line.trimStart().startsWith("{")) {
    const entry = parseMessage(pathToBytes(line)) ?? {};
    if (entry.format !== FORMAT) return parseEntry(entry);
    if (entry.version === VERSION) return [];
    throw malformed(`its format version is not ${VERSION}, the only one that this prefetchd reads`);
  }
  const [, name = withoutEndBlanks(line), offset, length] =
    (line.length <= MAX_RANGE_LINE_BYTES && RANGE.exec(line)) || [];
  const read = wholeFile(absolutePath(name as BytePath, folder));
  const problem = pathProblem(read.path);
  if (problem !== undefined) throw malformed(`the path ${problem}`);
  if (offset === undefined) return [read];
  if (!isByteCount(Number(offset)) || !isByteCount(Number(length))) throw malformed("the range is too large");
  return [{ ...read, offset: Number(offset), length: Number(length) }];
}

/** `trimEnd` would also take 0xA0, which ends many UTF-8 letters. */
function withoutEndBlanks(line: string): string {
  let end = line.length;
  while (line[end - 1] === " " || line[end - 1] === "\t") end--;
  return line.slice(0, end);
}
