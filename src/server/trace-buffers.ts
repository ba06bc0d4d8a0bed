import type { Credentials, Peer } from "../kernel/addon";
import { systemNowUs } from "../kernel/clock";
import { accountOf, mayAccess } from "../kernel/rights";
import { PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import { nameToWire, type WireText } from "../protocol/model";
import type { Read } from "../protocol/requests";
import type { TraceEvent } from "../protocol/trace";
import { TRACE_BUFFER } from "./tuning";

type Disclosure = "hint" | "access" | "cancel" | "follow";

/** What clients have disclosed since a recorder last asked. */
export class TraceBuffer {
  private readonly requests: { us: number; pid: number; op: Disclosure; reads: readonly Read[] }[] = [];
  private heldBytes = 0;
  private taken = 0;
  private hasLost = false;

  constructor(readonly owner: Credentials) {}

  add(pid: number, op: Disclosure, reads: readonly Read[]): void {
    const bytes = bytesOf(reads);
    if (this.heldBytes + bytes > TRACE_BUFFER.bytes) this.hasLost = true;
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
      for (; this.taken < reads.length && events.length < TRACE_BUFFER.eventsPerReply; this.taken++) {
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

/** A user's recorder gets the requests of that user's clients, and real root's gets everyone's. */
export class TraceBuffers {
  private readonly traceBuffers = new Set<TraceBuffer>();

  open(owner: Credentials): TraceBuffer {
    const theirs = [...this.traceBuffers].filter((other) => accountOf(other.owner) === accountOf(owner));
    if (theirs.length >= LIMITS.recordersPerUser) {
      throw new PrefetchdError("over_limit", `a user may have ${LIMITS.recordersPerUser} recorders`);
    }
    const traceBuffer = new TraceBuffer(owner);
    this.traceBuffers.add(traceBuffer);
    return traceBuffer;
  }

  close(traceBuffer: TraceBuffer): void {
    this.traceBuffers.delete(traceBuffer);
  }

  note({ pid, credentials }: Peer, op: Disclosure, reads: readonly Read[] = []): void {
    for (const traceBuffer of this.traceBuffers)
      if (mayAccess(traceBuffer.owner, credentials)) traceBuffer.add(pid, op, reads);
  }
}
