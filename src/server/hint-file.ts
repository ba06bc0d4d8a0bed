import { createHash } from "node:crypto";
import { constants } from "node:os";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { parseHintLine } from "../formats/hint-lines";
import { PathListParser } from "../formats/path-list";
import type { HintQueue } from "../hints/hint-queue";
import { type OwnedFile, readOwned } from "../kernel/owned-file";
import { causeOf, causeOfErrno, PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import type { BytePath } from "../protocol/paths";
import type { Read } from "../protocol/requests";
import type { HintQueues } from "./hint-queues";
import { HINT_FILE_BYTES_PER_TURN, HINT_FILE_REST, SETTLE_MS } from "./tuning";

export interface HintFileHost {
  readonly hintQueues: HintQueues;
  readonly folder: BytePath;
  /** The message goes to the log, so it must not name a file. */
  refused(uid: number, message: string): void;
}

const { ENOENT, EMLINK, ETXTBSY, EFBIG, ENOTSUP } = constants.errno;
const REFUSALS = {
  [EMLINK]: "it is a link, or has a second name (forbidden)",
  [ETXTBSY]: "others than its owner may write to it (forbidden)",
  [EFBIG]: `it is over ${LIMITS.hintFileBytes} bytes (too_large)`,
  [ENOTSUP]: "it is not a regular file (unsupported)",
};

/** One name in the hint folder. Lines that are appended are added; any other change starts again. */
export class HintFile {
  private hintQueue: HintQueue | undefined;
  private taken: { identity: number; revision: number; bytes: number; digest: string; lines: number } | undefined;
  private hasOpenLine = false;
  private changedAtMs = 0;
  private isStale = false;
  private isLooking = false;
  private isClosed = false;

  constructor(
    private readonly path: BytePath,
    private readonly host: HintFileHost,
  ) {}

  changed(): void {
    this.isStale = true;
    this.changedAtMs = performance.now();
    if (!this.isLooking) void this.follow();
  }

  close(): void {
    this.isClosed = true;
    this.withdraw();
  }

  private async follow(): Promise<void> {
    this.isLooking = true;
    while (!this.isClosed && (this.isStale || this.hasOpenLine)) {
      const startedMs = performance.now();
      const hasSettled = !this.isStale && startedMs - this.changedAtMs >= SETTLE_MS;
      if (this.isStale || hasSettled) {
        this.isStale = false;
        const file = await readOwned(this.path, LIMITS.hintFileBytes);
        await this.take(file, hasSettled);
      }
      await sleep(
        Math.max(HINT_FILE_REST.leastMs, HINT_FILE_REST.factor * (performance.now() - startedMs)),
        undefined,
        { ref: false },
      );
    }
    this.isLooking = false;
  }

  private async take(file: OwnedFile, hasSettled: boolean): Promise<void> {
    const { errno, identity, revision, bytes, owner } = file;
    const { taken } = this;
    if (errno !== 0) {
      if (errno !== ENOENT) this.host.refused(owner.uid, REFUSALS[errno] ?? causeOfErrno(errno));
      this.withdraw();
      return;
    }
    const isSame = taken?.revision === revision && taken.digest === digestOf(bytes);
    if (isSame && !hasSettled) return;
    const hasGrown =
      taken?.identity === identity &&
      taken.bytes < bytes.length &&
      taken.digest === digestOf(bytes.subarray(0, taken.bytes));
    const goesOn =
      (isSame || hasGrown) && (this.hintQueue === undefined || this.hintQueue.peer.credentials.uid === owner.uid);
    if (!goesOn) this.withdraw();

    const parser = new PathListParser(false, true);
    const done = this.taken?.lines ?? 0;
    let lines = 0;
    for (let at = 0; at < bytes.length && !this.isClosed; at += HINT_FILE_BYTES_PER_TURN) {
      const some = parser.push(bytes.subarray(at, at + HINT_FILE_BYTES_PER_TURN));
      this.hint(file, some.slice(Math.max(0, done - lines)), Math.max(done, lines));
      lines += some.length;
      await nextTurn();
    }
    const rest = parser.push();
    const last = rest.pop() ?? "";
    this.hint(
      file,
      [...rest.slice(Math.max(0, done - lines)), ...(isSame ? [last as BytePath] : [])],
      Math.max(done, lines),
    );
    this.taken = { identity, revision, bytes: bytes.length, digest: digestOf(bytes), lines: lines + rest.length };
    this.hasOpenLine = last !== "" && !isSame;
  }

  /** A wrong line is reported and skipped, and costs no other. */
  private hint({ owner }: OwnedFile, lines: BytePath[], linesBefore: number): void {
    const { hintQueues, folder, refused } = this.host;
    const reads = lines.flatMap((line, at): Read[] => {
      try {
        return parseHintLine(line, folder);
      } catch (error) {
        // The JSON parser's own message quotes the line.
        const cause =
          error instanceof PrefetchdError && error.code === "bad_json" ? "it is not UTF-8 JSON" : causeOf(error);
        refused(owner.uid, `line ${linesBefore + at + 1}: ${cause}`);
        return [];
      }
    });
    if (reads.length === 0 || this.isClosed) return;
    const isOpen = this.hintQueue !== undefined && hintQueues.all.has(this.hintQueue);
    const hintQueue = isOpen ? (this.hintQueue as HintQueue) : hintQueues.open({ pid: 0, credentials: owner });
    this.hintQueue = Object.assign(hintQueue, { name: "hint file", source: "file" } as const);
    try {
      hintQueue.hint(reads);
    } catch (error) {
      refused(owner.uid, causeOf(error));
    }
    if (!isOpen) hintQueues.release(hintQueue);
  }

  private withdraw(): void {
    if (this.hintQueue !== undefined) this.host.hintQueues.end(this.hintQueue);
    this.hintQueue = undefined;
    this.taken = undefined;
    this.hasOpenLine = false;
  }
}

function digestOf(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("base64");
}
