import { LineSplitter } from "../protocol/lines";
import { MAX_REPLY_BYTES, RECEIVE } from "./tuning";

export type Reply = Record<string, unknown>;

export interface ReplyHandler {
  /** Returns where the bytes that follow this reply go, if any do. */
  header(reply: Reply): Buffer | undefined;
  complete(reply: Reply, payload: Buffer | undefined): void;
  broken(why: string): void;
}

/** Takes replies off a socket: a line of JSON each, and after some of them raw bytes. It is the socket's `onread`. */
export class ReplyReader {
  private readonly scratch = Buffer.allocUnsafe(RECEIVE.scratchBytes);
  private readonly lines = new LineSplitter(MAX_REPLY_BYTES, {
    line: (bytes) => this.parse(bytes),
    tooLong: () => this.handler.broken("the daemon's reply is too long"),
  });
  private open: { reply: Reply; payload: Buffer; filled: number } | undefined;

  constructor(private readonly handler: ReplyHandler) {}

  nextBuffer(): Buffer {
    const { open } = this;
    return open !== undefined && open.payload.length - open.filled > RECEIVE.directBytes
      ? open.payload.subarray(open.filled)
      : this.scratch;
  }

  received(count: number, buffer: Uint8Array): void {
    if (buffer !== this.scratch) {
      this.advance(count);
      return;
    }
    for (let rest: Buffer = this.scratch.subarray(0, count); rest.length > 0; ) {
      if (this.open === undefined) {
        // The splitter keeps an unfinished line, and the scratch buffer is about to be reused.
        rest = this.lines.push(rest.includes(10) ? rest : Buffer.from(rest));
      } else {
        const copied = rest.copy(this.open.payload, this.open.filled);
        rest = rest.subarray(copied);
        this.advance(copied);
      }
    }
  }

  private parse(line: Buffer): void {
    let reply: Reply;
    try {
      reply = JSON.parse(line.toString()) ?? {};
    } catch {
      this.handler.broken("what listens on the socket is not prefetchd");
      return;
    }
    const payload = this.handler.header(reply);
    if (payload === undefined || payload.length === 0) this.handler.complete(reply, payload);
    else this.open = { reply, payload, filled: 0 };
  }

  private advance(count: number): void {
    const { open } = this;
    if (open === undefined) return;
    open.filled += count;
    if (open.filled < open.payload.length) return;
    this.open = undefined;
    this.handler.complete(open.reply, open.payload);
  }
}
