import { closeSync, constants, fstatSync, openSync, readSync, realpathSync } from "node:fs";
import { EntryChecker } from "../../formats/entry-checker";
import { PathListParser } from "../../formats/path-list";
import { causeOf, PrefetchdError } from "../../protocol/errors";
import { type BytePath, printable } from "../../protocol/paths";
import { type Call, isStdin, warn } from "../command";
import { LIST_CHUNK_BYTES } from "../tuning";

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Opens the list that `--files` names. No open or read may wait in libuv's pool, which holds up exit. */
export function openList(list: string): Chunks {
  if (isStdin(list)) return process.stdin;
  try {
    return chunksOf(openSync(list, constants.O_RDONLY | constants.O_NONBLOCK));
  } catch (error) {
    throw unreadable(list, error);
  }
}

export function chunksOf(fd: number): Chunks {
  if (!fstatSync(fd).isFIFO()) return readChunks(fd);
  const { Socket } = require("node:net") as typeof import("node:net");
  return new Socket({ fd, writable: false });
}

/** Batches of absolute paths, each small enough for one message. */
export async function* readList(
  list: string,
  chunks: Chunks,
  flags: Call["flags"],
  checker = new PathChecker(),
): AsyncGenerator<BytePath[]> {
  const parser = new PathListParser(list === "-0" || flags.null === true);
  try {
    for await (const chunk of chunks) yield* checker.batches(parser.push(chunk));
  } catch (error) {
    throw unreadable(list, error);
  }
  yield* checker.batches(parser.push());
}

function* readChunks(fd: number): Generator<Buffer> {
  for (;;) {
    const buffer = Buffer.allocUnsafe(LIST_CHUNK_BYTES);
    const length = readSync(fd, buffer);
    if (length === 0) return closeSync(fd);
    yield buffer.subarray(0, length);
  }
}

function unreadable(list: string, error: unknown): PrefetchdError {
  const which = isStdin(list) ? "on stdin" : printable(list);
  return new PrefetchdError("failed", `cannot read the list ${which}: ${causeOf(error)}`);
}

/** Checks a command's paths, warns on stderr, and cuts them into messages. */
export class PathChecker extends EntryChecker {
  /** Even at the longest path, and with every byte escaped, a batch stays under the message limit. */
  private static readonly BATCH = 320;

  constructor(findDirectory = (): BytePath => realpathSync.native(".", "latin1") as BytePath) {
    super(findDirectory, warn);
  }

  *batches(paths: readonly BytePath[]): Generator<BytePath[]> {
    const good = this.accept(paths);
    for (let at = 0; at < good.length; at += PathChecker.BATCH) yield good.slice(at, at + PathChecker.BATCH);
  }
}
