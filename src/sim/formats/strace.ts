import type { TraceBuilder } from "../trace/builder";
import { broken, type LineReader, leftOut, quoted, type TextFormat, Timestamps } from "./format";
import { Tracees } from "./strace-calls";

const PREFIX = /^(?:\[pid +(\d+)(?:<[^>]*>)?\] +|(\d+)(?:<[^>]*>)? +)?(?:([\d:]+\.\d+|\d\d:\d\d:\d\d) +)?/;
const CALL = /^(\w+)\((.*)\) += (-?\d+|0x[\da-f]+|\?)/;
const UNFINISHED = /^(\w+\(.*?) ?<(?:unfinished|detached) \.\.\.>$/;
const RESUMED = /^<\.\.\. \w+ resumed> ?(.*)$/;
const ATTACHED = /strace: Process \d+ (?:attached|detached)$/;
/** strace -r counts from the line before, and no gap is as long as the time since 1970. */
const LEAST_EPOCH_SECONDS = 1e8;

class Log implements LineReader {
  private readonly tracees: Tracees;
  private readonly times = new Timestamps();
  private readonly unfinished = new Map<number, string>();
  /** On a terminal, strace's notice of a new process breaks a line in two. */
  private interrupted = "";
  /** A log made with -o has a pid on every line, and nothing but strace's own. */
  private isPure: boolean | undefined;
  private elapsedUs = 0;
  private strangers = 0;

  constructor(private readonly builder: TraceBuilder) {
    this.tracees = new Tracees(builder);
  }

  read(piece: string): void {
    const line = this.interrupted + piece;
    this.interrupted = ATTACHED.test(line) ? line.replace(ATTACHED, "") : "";
    if (ATTACHED.test(line)) return;
    const [prefix, bracketed, bare, time] = PREFIX.exec(line) as RegExpExecArray;
    this.isPure ??= bare !== undefined;
    if (this.readEvent(Number(bracketed ?? bare ?? 0), line.slice(prefix.length), time)) return;
    if (this.isPure || bracketed !== undefined) throw broken(`${quoted(line)} is not a whole system call`);
    this.strangers++;
  }

  notes(): string[] {
    return leftOut(this.strangers, "lines that are not strace's");
  }

  private readEvent(pid: number, text: string, time: string | undefined): boolean {
    if (text.startsWith("+++ ")) this.tracees.exited(pid);
    if (/^(\+\+\+|---) /.test(text)) return true;
    const begun = UNFINISHED.exec(text)?.[1];
    const rest = RESUMED.exec(text)?.[1];
    if (begun !== undefined) {
      this.unfinished.set(pid, begun);
      this.tracees.began(pid, begun);
    }
    // The first process has no pid on its lines while it is the only one.
    const start = rest === undefined ? "" : (this.unfinished.get(pid) ?? this.unfinished.get(0) ?? "unknown(");
    const [, name, words, result] = CALL.exec(start + (rest ?? text)) ?? [];
    if (begun === undefined && rest === undefined && name === undefined) return false;
    if (time !== undefined) this.advance(time);
    if (begun === undefined && Number(result) >= 0) this.tracees.called(pid, name, words, Number(result));
    return true;
  }

  private advance(time: string): void {
    const isRelative = Number(time) < LEAST_EPOCH_SECONDS;
    this.elapsedUs = this.times.microseconds(time) + (isRelative ? this.elapsedUs : 0);
    this.builder.advanceTo(this.elapsedUs);
  }
}

export const strace: TextFormat = {
  starts(line): boolean {
    const text = line.replace(PREFIX, "");
    return CALL.test(text) || UNFINISHED.test(text) || RESUMED.test(text);
  },
  open: (builder) => new Log(builder),
};
