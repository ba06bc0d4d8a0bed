import type { Peer } from "../io/addon";
import { systemNowUs } from "../io/clock";
import { PrefetchdError } from "../protocol/errors";
import { BOUNDS, LIMITS } from "../protocol/limits";
import { nameToWire, type WireText } from "../protocol/model";
import type { Read } from "../protocol/requests";
import type { TraceEvent } from "../protocol/trace";

type Disclosure = "hint" | "access" | "cancel" | "follow";

const EVENTS_PER_REPLY = 4096;

/** What clients have disclosed since a recorder last asked. */
export class Tape {
  private readonly requests: { us: number; pid: number; op: Disclosure; reads: readonly Read[] }[] = [];
  private heldBytes = 0;
  private taken = 0;
  private hasLost = false;

  constructor(readonly uid: number) {}

  add(pid: number, op: Disclosure, reads: readonly Read[]): void {
    const bytes = bytesOf(reads);
    if (this.heldBytes + bytes > BOUNDS.tapeBytes) this.hasLost = true;
    else {
      this.heldBytes += bytes;
      this.requests.push({ us: systemNowUs(), pid, op, reads });
    }
  }

  take(): { events: TraceEvent[]; more: boolean } {
    const events: TraceEvent[] = [];
    let done = 0;
    for (const { us, pid, op, reads } of this.requests) {
      if (op === "cancel" || op === "follow") events.push({ us, pid, op });
      for (; this.taken < reads.length && events.length < EVENTS_PER_REPLY; this.taken++) {
        const { path, offset, length } = reads[this.taken];
        const range = length >= Number.MAX_SAFE_INTEGER ? (offset > 0 ? { offset } : {}) : { offset, length };
        events.push({ us, pid, op, path: nameToWire(path) as WireText, ...range } as TraceEvent);
      }
      if (this.taken < reads.length) break;
      this.heldBytes -= bytesOf(reads);
      this.taken = 0;
      done++;
    }
    this.requests.splice(0, done);
    const more = this.requests.length > 0;
    if (this.hasLost && !more) events.push({ us: systemNowUs(), pid: 0, op: "lost" });
    this.hasLost &&= more;
    return { events, more };
  }
}

function bytesOf(reads: readonly Read[]): number {
  return reads.reduce((sum, { path }) => sum + 64 + path.length, 64);
}

/** A user's recorder hears that user's clients, and root's hears all. */
export class Tapes {
  private readonly tapes = new Set<Tape>();

  open(uid: number): Tape {
    if ([...this.tapes].filter((tape) => tape.uid === uid).length >= LIMITS.recordersPerUser) {
      throw new PrefetchdError("over_limit", `a user may have ${LIMITS.recordersPerUser} recorders`);
    }
    const tape = new Tape(uid);
    this.tapes.add(tape);
    return tape;
  }

  close(tape: Tape): void {
    this.tapes.delete(tape);
  }

  note({ pid, credentials }: Peer, op: Disclosure, reads: readonly Read[] = []): void {
    for (const tape of this.tapes) if (tape.uid === 0 || tape.uid === credentials.uid) tape.add(pid, op, reads);
  }
}
