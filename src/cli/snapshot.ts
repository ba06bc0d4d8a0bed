import { realpathSync } from "node:fs";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { isSnapshotHeader, parseHintLine, SNAPSHOT_HEADER } from "../protocol/hint-lines";
import { PathListParser } from "../protocol/path-list";
import { type BytePath, nameFields, printable } from "../protocol/paths";
import type { Read } from "../protocol/requests";
import { openList } from "./list-source";
import { replaceFile } from "./replace-file";
import type { SweepResult } from "./tree-run";
import { pairs } from "./tree-text";

const RANGES_PER_LINE = 1024;
const READS_PER_BATCH = 1024;

/** It names files that others may not see, so it is private. */
export function writeSnapshot(path: string, files: SweepResult["files"]): Promise<unknown> {
  return replaceFile(path, 0o600, async (write) => {
    await write(`${SNAPSHOT_HEADER}\n`);
    for (const file of files) {
      const ranges = pairs(file.runs);
      for (let at = 0; at < ranges.length; at += RANGES_PER_LINE) {
        await write(
          `${JSON.stringify({ ...nameFields(file.path), ranges: ranges.slice(at, at + RANGES_PER_LINE) })}\n`,
        );
      }
    }
  });
}

/** In batches. All of it is checked before any is returned. */
export async function readSnapshot(path: string): Promise<Read[][]> {
  const parser = new PathListParser(false, true);
  const folder = realpathSync.native(".", "latin1") as BytePath;
  const batches: Read[][] = [[]];
  let lineNumber = 0;
  let hasHeader = false;
  const take = (line: BytePath): void => {
    lineNumber++;
    hasHeader ||= isSnapshotHeader(line);
    const reads = parseHintLine(line, folder);
    if (reads.length > 0 && !hasHeader)
      throw new Error('this is not a file from "prefetchd resident --save"; give a list with --files');
    for (const read of reads) if (batches[batches.length - 1].push(read) >= READS_PER_BATCH) batches.push([]);
  };
  const chunks = openList(path);
  try {
    for await (const chunk of chunks) parser.push(chunk).forEach(take);
    parser.push().forEach(take);
    if (!hasHeader) throw new Error("the snapshot is empty");
  } catch (error) {
    throw new PrefetchdError("failed", `${printable(path)}, line ${lineNumber}: ${printable(causeOf(error))}`);
  }
  return batches;
}
