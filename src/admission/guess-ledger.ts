import { isFile, type Name } from "../predict/names";
import type { Orders } from "../predict/predictor";
import { type Read, wholeFile } from "../protocol/requests";
import type { PauseReason, PredictorKind } from "../protocol/status";
import type { Account } from "./account";
import { USED_BATCH, WASTE_PRICE } from "./tuning";

/** What is asked of the cache for one stream of guesses. */
export interface GuessMessage {
  stream: number;
  cancel: boolean;
  hints: Read[];
  used: Read[];
  /** Nothing more is to be fetched for now. */
  isHeld: boolean;
  /** On its last message: whether we know that the rest went unread. */
  end?: "unread" | "unknown";
}

/** What the cache found for some of a stream's guesses. The arrays have an element for each guess that was not in memory. */
export interface GuessReport {
  stream: number;
  /** How many of its hints were looked up, cached ones included. */
  lookedUp: number;
  paths: Name[];
  missingBytes: number[];
  /** The waits that the program would have had for it, in looking it up and in reading it. */
  waits: number[];
  forbidden: number;
  processorMs: number;
  /** One read's time, or 0 if none was timed. */
  latencyMs: number;
  /** Why some were not taken. */
  refusedFor?: PauseReason;
}

/** Counts of files, for precision and coverage. */
export interface Score {
  opens: number;
  guessed: number;
  guessedAndOpened: number;
}

/** What the ledger needs of its job. */
export interface LedgerHost {
  readonly score: Score;
  /** What one wait costs the job. */
  readonly waitMs: number;
  nowMs(): number;
  newStream(): number;
  send(message: GuessMessage): void;
}

interface Stream {
  readonly guesser: Account;
  readonly kind: PredictorKind;
  readonly isLarge: boolean;
  next: GuessMessage;
  /** -1 until its first message. */
  sentAtMs: number;
  /** Hints that have been sent, and not yet looked up. */
  unanswered: number;
}

interface Guess {
  readonly stream: Stream;
  readonly reads: Read[];
  /** Fetched, and not yet booked as used or wasted. */
  bytes: number;
  waits: number;
  usedShare: number;
  /** When the last of it came. */
  fetchedAtMs?: number;
  /** The rest may be used after the job has ended. */
  mayBeUsed?: boolean;
}

/**
 * One job's guesses, and what came of each. Nothing is guessed twice, or after it has been opened, however many of the
 * job's processes would guess it. A guess has saved the waits that fetching it took once the job opens its file. What was
 * read of a large file is known only at the end.
 */
export class GuessLedger {
  /** Who first opened each name, and when, in order. */
  readonly opens = new Map<Name, { reader: Account; atMs: number }>();
  hasFetched = false;

  private readonly streams = new Map<number, Stream>();
  private readonly guesses = new Map<Name, Guess>();
  private isHeld = false;
  private outcome: GuessMessage["end"];
  /** Until when the job is known to have been waiting for a guess that came late. */
  private lateUntilMs = 0;

  constructor(private readonly host: LedgerHost) {}

  get guessCount(): number {
    return this.guesses.size;
  }

  get size(): number {
    return this.opens.size + this.guesses.size;
  }

  /** Hints of which the cache has yet to say whether they were cold. */
  get unanswered(): number {
    let hints = 0;
    for (const stream of this.streams.values()) hints += stream.unanswered;
    return hints;
  }

  order(guesser: Account, kind: PredictorKind, { cancel, hints, largeHints }: Orders): void {
    if (cancel) this.cancel(this.streamOf(guesser, kind, false));
    if (largeHints.length > 0) this.guess(this.streamOf(guesser, kind, true), largeHints);
    if (hints.length > 0) this.guess(this.streamOf(guesser, kind, false), hints);
  }

  streamIdOf(guesser: Account, kind: PredictorKind): number {
    return this.streamOf(guesser, kind, false).next.stream;
  }

  /** Returns whether it is the job's first open of the name. */
  opened(name: Name, reader: Account): boolean {
    if (this.opens.has(name)) return false;
    const { score } = this.host;
    this.opens.set(name, { reader, atMs: this.host.nowMs() });
    const guess = this.guesses.get(name);
    if (isFile(name)) score.opens++;
    if (guess === undefined) return true;
    if (isFile(name)) score.guessedAndOpened++;
    if (guess.stream.isLarge) return true;
    guess.stream.next.used.push(wholeFile(name));
    this.book(guess, reader, 0);
    return true;
  }

  reported({ stream: id, lookedUp, paths, missingBytes, waits, forbidden, refusedFor }: GuessReport): void {
    const stream = this.streams.get(id) as Stream;
    stream.unanswered = refusedFor === undefined ? Math.max(0, stream.unanswered - lookedUp) : 0;
    if (forbidden > 0) stream.guesser.obstacle = "forbidden";
    const nowMs = this.host.nowMs();
    for (const [index, name] of paths.entries()) {
      const guess = this.guesses.get(name) ?? this.record(stream, name);
      const open = this.opens.get(name);
      guess.bytes += missingBytes[index];
      guess.waits += waits[index];
      guess.fetchedAtMs = nowMs;
      this.hasFetched = true;
      if (this.outcome !== undefined) this.close(name, guess);
      else if (open !== undefined && !guess.stream.isLarge) {
        const lateMs = Math.min(guess.waits * this.host.waitMs, nowMs - Math.max(open.atMs, this.lateUntilMs));
        this.lateUntilMs = Math.max(open.atMs, this.lateUntilMs) + lateMs;
        this.book(guess, open.reader, lateMs);
      }
    }
  }

  /** Only this share of a large file's guessed ranges was read. It is believed if the ranges had to be fetched. */
  readOnly(name: Name, usedShare: number, mayBeUsed: boolean): void {
    const guess = this.guesses.get(name);
    if (guess !== undefined && guess.bytes > 0) Object.assign(guess, { usedShare, mayBeUsed });
  }

  usedShareOf(name: Name): number {
    const guess = this.guesses.get(name);
    return guess === undefined || guess.mayBeUsed ? 1 : guess.usedShare;
  }

  guesserOf(name: Name): PredictorKind | undefined {
    return this.guesses.get(name)?.stream.kind;
  }

  wasFetched(name: Name): boolean {
    return (this.guesses.get(name)?.bytes ?? 0) > 0;
  }

  unopenedGuessesOf(guesser: Account): Name[] {
    return [...this.guesses].flatMap(([name, { stream }]) =>
      stream.guesser === guesser && !this.opens.has(name) ? name : [],
    );
  }

  /** Sends what has gathered. */
  flush(isHeld: boolean): void {
    const nowMs = this.host.nowMs();
    for (const stream of this.streams.values()) {
      const { next } = stream;
      const isUsedDue = next.used.length >= (nowMs - stream.sentAtMs < USED_BATCH.afterMs ? USED_BATCH.files : 1);
      const hasNews = next.cancel || isUsedDue || isHeld !== this.isHeld || next.end !== undefined;
      if (next.hints.length === 0 && !(hasNews && stream.sentAtMs >= 0)) continue;
      stream.sentAtMs = nowMs;
      stream.unanswered = (next.cancel ? 0 : stream.unanswered) + next.hints.length;
      stream.next = emptyMessage(next.stream);
      this.host.send({ ...next, isHeld });
    }
    this.isHeld = isHeld;
  }

  end(outcome: "unread" | "unknown"): void {
    const { score } = this.host;
    this.outcome = outcome;
    for (const [name, guess] of this.guesses) {
      const { stream, reads, usedShare } = guess;
      const isOpened = this.opens.has(name);
      if (isOpened && stream.isLarge) {
        for (const read of reads.slice(0, Math.round(usedShare * reads.length))) stream.next.used.push(read);
        score.guessedAndOpened -= 1 - usedShare;
      }
      if (!isOpened && outcome === "unknown" && isFile(name)) score.guessed--;
      this.close(name, guess);
    }
    const mayBeUsed = [...this.guesses.values()].some((guess) => guess.mayBeUsed);
    for (const { next, isLarge } of this.streams.values())
      Object.assign(next, { hints: [], end: isLarge && mayBeUsed ? "unknown" : outcome });
    this.flush(false);
  }

  private streamOf(guesser: Account, kind: PredictorKind, isLarge: boolean): Stream {
    for (const stream of this.streams.values()) {
      if (stream.guesser === guesser && stream.kind === kind && stream.isLarge === isLarge) return stream;
    }
    const stream = { guesser, kind, isLarge, next: emptyMessage(this.host.newStream()), sentAtMs: -1, unanswered: 0 };
    this.streams.set(stream.next.stream, stream);
    return stream;
  }

  /** A file's ranges come one after another. */
  private guess(stream: Stream, reads: Read[]): void {
    let guess: Guess | undefined;
    for (const [index, read] of reads.entries()) {
      if (read.path !== reads[index - 1]?.path) {
        const isWanted = !this.guesses.has(read.path) && (stream.isLarge || !this.opens.has(read.path));
        guess = isWanted ? this.record(stream, read.path) : undefined;
      }
      if (guess === undefined) continue;
      stream.next.hints.push(read);
      if (stream.isLarge) guess.reads.push(read);
    }
  }

  private record(stream: Stream, name: Name): Guess {
    const guess = { stream, reads: [], bytes: 0, waits: 0, usedShare: 1 };
    const { score } = this.host;
    this.guesses.set(name, guess);
    if (isFile(name)) score.guessed++;
    if (isFile(name) && this.opens.has(name)) score.guessedAndOpened++;
    return guess;
  }

  /** What has not been fetched may be guessed again. */
  private cancel(stream: Stream): void {
    Object.assign(stream.next, { cancel: true, hints: [] });
    for (const [name, guess] of this.guesses) {
      if (guess.stream !== stream || guess.waits > 0 || this.opens.has(name)) continue;
      this.guesses.delete(name);
      if (isFile(name)) this.host.score.guessed--;
    }
  }

  private close(name: Name, guess: Guess): void {
    const { reader, atMs = Number.POSITIVE_INFINITY } = this.opens.get(name) ?? {};
    // From its open until the last part came, the program could go no faster than we did.
    const lateMs = Math.min(
      guess.usedShare * guess.waits * this.host.waitMs,
      Math.max(0, (guess.fetchedAtMs ?? 0) - atMs),
    );
    if (reader === undefined && this.outcome === "unknown") {
      if (guess.bytes > 0) guess.stream.guesser.add({ fetchedBytes: guess.bytes });
      guess.bytes = guess.waits = 0;
    } else this.book(guess, reader, lateMs);
  }

  /** With no `reader` it was all wasted. */
  private book(guess: Guess, reader: Account | undefined, lateMs: number): void {
    const { stream, bytes, waits } = guess;
    if (waits === 0) return;
    const { guesser, kind } = stream;
    const usedShare = reader === undefined ? 0 : guess.usedShare;
    const wastedShare = guess.mayBeUsed ? 0 : 1 - usedShare;
    const savedMs = usedShare * waits * this.host.waitMs - lateMs;
    (reader ?? guesser).add({ fetchedBytes: bytes, wastedBytes: wastedShare * bytes });
    guesser.lose(kind, WASTE_PRICE * wastedShare * waits * this.host.waitMs - savedMs);
    if (wastedShare > 0) guesser.obstacle ??= "unpredictable";
    if (savedMs > 0) reader?.saved(kind, savedMs);
    guesser.wasHelped ||= savedMs > 0;
    guess.bytes = guess.waits = 0;
  }
}

export function emptyReport(stream: number): GuessReport {
  return { stream, lookedUp: 0, paths: [], missingBytes: [], waits: [], forbidden: 0, processorMs: 0, latencyMs: 0 };
}

function emptyMessage(stream: number): GuessMessage {
  return { stream, cancel: false, hints: [], used: [], isHeld: false };
}
