import { closeSync, open, read, realpathSync } from "node:fs";
import { promisify } from "node:util";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { absolutePath, type BytePath, pathProblem, printable, printablePath } from "../protocol/paths";
import { type Call, warn } from "./command";
import { PathListParser } from "./path-list";

const CHUNK_BYTES = 64 * 1024;
const MAX_WARNINGS = 5;

/** The list that `--files` names. */
export class ListSource {
  readonly isStdin: boolean;
  private readonly nulSeparated: boolean;

  constructor(
    private readonly name: string,
    flags: Call["flags"],
  ) {
    this.isStdin = name === "-" || name === "-0";
    this.nulSeparated = name === "-0" || flags.null === true;
  }

  /** Batches of absolute paths, each small enough for one message. */
  async *batches(
    chunks: AsyncIterable<Buffer> = this.isStdin ? process.stdin : readChunks(this.name),
  ): AsyncGenerator<BytePath[]> {
    const parser = new PathListParser(this.nulSeparated);
    const checker = new PathChecker();
    try {
      for await (const chunk of chunks) yield* checker.batches(parser.push(chunk));
    } catch (error) {
      const list = this.isStdin ? "the list on stdin" : `the list ${printable(this.name)}`;
      throw new PrefetchdError("failed", `cannot read ${list}: ${causeOf(error)}`);
    }
    yield* checker.batches(parser.push());
  }
}

/** A read stream would do, and would take 10 ms to load and start. */
async function* readChunks(path: string): AsyncGenerator<Buffer> {
  const fd = await promisify(open)(path, "r");
  try {
    for (;;) {
      const { buffer, bytesRead } = await promisify(read)(fd, Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, null);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    closeSync(fd);
  }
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
