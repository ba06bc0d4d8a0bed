import type { Socket } from "node:net";
import { canActAs, type Peer } from "../io/addon";
import type { Invocation } from "../io/processes";
import { PrefetchdError } from "../protocol/errors";
import { BOUNDS, LIMITS, PROTOCOL_VERSION } from "../protocol/limits";
import { LineSplitter } from "../protocol/lines";
import type { ModelRequest } from "../protocol/model";
import { parseId, parseMessage, parseRequest, type Request, type RequestId } from "../protocol/requests";
import type { Status } from "../protocol/status";
import type { Feed } from "./feed";
import type { Feeds } from "./feeds";
import type { Usage } from "./usage";

/** What a connection needs of the daemon. */
export interface Service {
  readonly feeds: Feeds;
  status(viewerUid: number): Status;
  /** Resolves to whether the daemon will see what the peer's command opens. */
  joinRun(peer: Peer, command: Invocation): Promise<boolean>;
  /** The peer discloses its descendants' reads. */
  ignore(peer: Peer): void;
  /** Undoes `joinRun` or `ignore`. */
  leave(peer: Peer): void;
  askModel(uid: number, request: ModelRequest): Promise<object>;
  onBug(error: unknown): void;
}

/** After this long a connection lets the others have a turn. */
const TURN_MS = 2;

export function refusal(id: RequestId | undefined, { code, message }: PrefetchdError): string {
  return `${JSON.stringify({ id, ok: false, error: { code, message } })}\n`;
}

/** One client on the socket. It is read only as fast as it takes its replies, and in short turns. */
export class Connection {
  private readonly lines = new LineSplitter(LIMITS.messageBytes, {
    line: (bytes) => this.answer(bytes),
    tooLong: () =>
      this.refuse(undefined, new PrefetchdError("too_large", `a line may have ${LIMITS.messageBytes} bytes`)),
  });
  private feed: Feed | undefined;
  private unread: Buffer = Buffer.alloc(0);
  private chargedBytes = 0;
  private inputEnded = false;
  private joined = false;
  /** A reply that is still being worked out. Replies keep their order, so nothing more is read meanwhile. */
  private pending: Promise<void> | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly peer: Peer,
    private readonly usage: Usage,
    private readonly service: Service,
  ) {
    usage.connections++;
    socket.on("data", (chunk: Buffer) => {
      socket.pause();
      this.unread = chunk;
      this.takeTurn();
    });
    socket.on("end", () => {
      this.inputEnded = true;
      if (this.unread.length === 0) this.takeTurn();
    });
    socket.on("close", () => this.closed());
  }

  private takeTurn(): void {
    const { socket } = this;
    if (socket.destroyed || this.pending !== undefined) return;
    const deadline = performance.now() + TURN_MS;
    socket.cork();
    while (this.unread.length > 0 && this.pending === undefined && socket.writableLength < BOUNDS.unsentReplyBytes) {
      this.unread = this.lines.push(this.unread);
      if (performance.now() > deadline) break;
    }
    const finished = this.inputEnded && this.unread.length === 0;
    if (finished) this.lines.end();
    this.limitUnfinished();
    socket.uncork();
    if (this.pending !== undefined) return;
    if (finished) socket.end();
    else if (socket.writableLength >= BOUNDS.unsentReplyBytes) socket.once("drain", () => this.takeTurn());
    else if (this.unread.length > 0) setImmediate(() => this.takeTurn());
    else if (performance.now() > deadline) setImmediate(() => socket.resume());
    else socket.resume();
  }

  private limitUnfinished(): void {
    const { usage, lines } = this;
    if (usage.unfinishedBytes - this.chargedBytes + lines.heldBytes > LIMITS.unfinishedBytesPerUser) {
      lines.discard();
      const message = `a user's unfinished lines may total ${LIMITS.unfinishedBytesPerUser} bytes`;
      this.refuse(undefined, new PrefetchdError("over_limit", message));
    }
    usage.unfinishedBytes += lines.heldBytes - this.chargedBytes;
    this.chargedBytes = lines.heldBytes;
  }

  private answer(line: Buffer): void {
    let id: RequestId | undefined;
    try {
      const message = parseMessage(line);
      if (message === undefined) return;
      id = parseId(message);
      const result = this.perform(parseRequest(message));
      if (result instanceof Promise) this.replyLater(id, result);
      else this.reply(id, result);
    } catch (error) {
      this.fail(id, error);
    }
  }

  private reply(id: RequestId | undefined, result: object): void {
    if (id !== undefined) this.socket.write(`${JSON.stringify({ id, ok: true, ...result })}\n`);
  }

  private replyLater(id: RequestId | undefined, result: Promise<object>): void {
    this.pending = result
      .then(
        (value) => this.reply(id, value),
        (error) => this.fail(id, error),
      )
      .then(() => {
        this.pending = undefined;
        this.takeTurn();
      });
  }

  private fail(id: RequestId | undefined, error: unknown): void {
    if (!(error instanceof PrefetchdError)) this.service.onBug(error);
    this.refuse(id, error instanceof PrefetchdError ? error : new PrefetchdError("internal", "see the daemon's log"));
  }

  private perform(request: Request): object {
    switch (request.op) {
      case "hello":
        if (request.name !== undefined && canActAs(this.peer.credentials.uid)) this.openFeed().name = request.name;
        return { protocol: PROTOCOL_VERSION, store: "shared", limits: LIMITS };
      case "hint":
        this.openFeed().hint(request.reads);
        return { accepted: request.reads.length };
      case "access":
        this.openFeed().access(request.reads);
        return {};
      case "follow":
        this.openFeed().follow();
        this.joined = true;
        this.service.ignore(this.peer);
        return {};
      case "run":
        this.joined = true;
        return this.service.joinRun(this.peer, request.command).then((watching) => ({ watching }));
      case "model":
        return this.service.askModel(this.peer.credentials.uid, request);
      case "cancel":
        this.feed?.cancel();
        return {};
      case "status":
        return { status: this.service.status(this.peer.credentials.uid) };
    }
  }

  private openFeed(): Feed {
    if (this.feed === undefined && !canActAs(this.peer.credentials.uid)) {
      throw new PrefetchdError("forbidden", "this daemon is another user's and cannot open files with your rights");
    }
    this.feed ??= this.service.feeds.open(this.peer);
    return this.feed;
  }

  private refuse(id: RequestId | undefined, error: PrefetchdError): void {
    this.socket.write(refusal(id, error));
  }

  private closed(): void {
    if (this.joined) this.service.leave(this.peer);
    this.usage.connections--;
    this.usage.unfinishedBytes -= this.chargedBytes;
    if (this.feed !== undefined) this.service.feeds.release(this.feed);
  }
}
