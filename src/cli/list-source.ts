import { closeSync, constants, fstatSync, openSync, readSync, realpathSync } from "node:fs";
import { Socket } from "node:net";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { PathListParser } from "../protocol/path-list";
import { absolutePath, type BytePath, pathProblem, printable, printablePath } from "../protocol/paths";
import { type Call, isStdin, warn } from "./command";

const CHUNK_BYTES = 32 * 1024;
const MAX_WARNINGS = 5;

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Opens the list that `--files` names. No open or read may wait in libuv's pool, which holds up exit. */
export function openList(list: string): Chunks {
  if (isStdin(list)) return process.stdin;
  try {
    const fd = openSync(list, constants.O_RDONLY | constants.O_NONBLOCK);
    return fstatSync(fd).isFIFO() ? new Socket({ fd, writable: false }) : readChunks(fd);
  } catch (error) {
    throw unreadable(list, error);
  }
}

/** Batches of absolute paths, each small enough for one message. */
export async function* readList(list: string, chunks: Chunks, flags: Call["flags"]): AsyncGenerator<BytePath[]> {
  const parser = new PathListParser(list === "-0" || flags.null === true);
  const checker = new PathChecker();
  try {
    for await (const chunk of chunks) yield* checker.batches(parser.push(chunk));
  } catch (error) {
    throw unreadable(list, error);
  }
  yield* checker.batches(parser.push());
}

function* readChunks(fd: number): Generator<Buffer> {
  for (;;) {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    const length = readSync(fd, buffer);
    if (length === 0) return closeSync(fd);
    yield buffer.subarray(0, length);
  }
}

function unreadable(list: string, error: unknown): PrefetchdError {
  const which = isStdin(list) ? "on stdin" : printable(list);
  return new PrefetchdError("failed", `cannot read the list ${which}: ${causeOf(error)}`);
}

/** Makes paths absolute. One that the daemon would refuse is named and skipped, so that it costs no other. */
export class PathChecker {
  /** Even at the longest path, and with every byte escaped, a batch stays under the message limit. */
  private static readonly BATCH = 320;
  private directory: BytePath | undefined;
  private warnings = 0;

  *batches(paths: readonly BytePath[]): Generator<BytePath[]> {
    const good = paths.map((path) => this.absolute(path)).filter((path) => this.check(path));
    for (let at = 0; at < good.length; at += PathChecker.BATCH) yield good.slice(at, at + PathChecker.BATCH);
  }

  private absolute(path: BytePath): BytePath {
    if (path.startsWith("/")) return path;
    this.directory ??= realpathSync.native(".", "latin1") as BytePath;
    return absolutePath(path, this.directory);
  }

  private check(path: BytePath): boolean {
    const problem = pathProblem(path);
    if (problem === undefined) return true;
    if (this.warnings++ < MAX_WARNINGS) warn(`skipping ${printablePath(path.slice(0, 80) as BytePath)}: it ${problem}`);
    return false;
  }
}
