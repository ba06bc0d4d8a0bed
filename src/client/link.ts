import { createConnection, type Socket } from "node:net";
import { causeOf, type ErrorCode, PrefetchdError } from "../protocol/errors";
import { LineSplitter } from "../protocol/lines";

export type Reply = Record<string, unknown>;

interface Waiter {
  resolve(reply: Reply): void;
  reject(error: PrefetchdError): void;
}

const MAX_REPLY_BYTES = 64 * 2 ** 20;
const REPLY_TIMEOUT_MS = 10_000;

/** A connection to the daemon. */
export class Link {
  /** Hears of a refused request that had no id. */
  onRefusal: (error: PrefetchdError) => void = () => {};

  private readonly waiters = new Map<number, Waiter>();
  private lastId = 0;
  private failure: PrefetchdError | undefined;

  private constructor(private readonly socket: Socket) {
    const lines = new LineSplitter(MAX_REPLY_BYTES, {
      line: (bytes) => this.receive(bytes),
      tooLong: () => this.fail("the daemon's reply is too long"),
    });
    socket.on("data", (chunk: Buffer) => {
      for (let rest = chunk; rest.length > 0; ) rest = lines.push(rest);
    });
    socket.on("error", (error) => this.fail(`lost the connection to the daemon: ${causeOf(error)}`));
    socket.on("close", () => this.fail("the daemon closed the connection"));
  }

  /** Connects to the first of `paths` that has a listener. */
  static async open(paths: readonly string[]): Promise<Link> {
    const causes: string[] = [];
    for (const path of paths) {
      try {
        return await new Promise<Link>((resolve, reject) => {
          const socket: Socket = createConnection({ path }, () => resolve(new Link(socket))).once("error", reject);
        });
      } catch (error) {
        causes.push(`${path} (${causeOf(error)})`);
      }
    }
    throw new PrefetchdError(
      "no_daemon",
      `no daemon answers on ${causes.join(" or ")}; start one with "prefetchd serve"`,
    );
  }

  /** Sends a request that wants no reply. Resolves when the kernel has it, or the connection is lost. */
  send(request: object, readsJson?: string): Promise<void> {
    const json = JSON.stringify(request);
    const line = readsJson === undefined ? `${json}\n` : `${json.slice(0, -1)},"reads":${readsJson}}\n`;
    return new Promise((resolve) => this.socket.write(line, () => resolve()));
  }

  request(
    request: object,
    { timeoutMs = REPLY_TIMEOUT_MS, readsJson }: { timeoutMs?: number; readsJson?: string } = {},
  ): Promise<Reply> {
    if (this.failure !== undefined) return Promise.reject(this.failure);
    const id = ++this.lastId;
    const timer = setTimeout(() => this.fail(`the daemon did not answer in ${timeoutMs / 1000} s`), timeoutMs);
    const reply = new Promise<Reply>((resolve, reject) => this.waiters.set(id, { resolve, reject }));
    void this.send({ id, ...request }, readsJson);
    return reply.finally(() => clearTimeout(timer));
  }

  close(): void {
    this.socket.destroy();
  }

  private receive(line: Buffer): void {
    let reply: Reply;
    try {
      reply = { ...JSON.parse(line.toString()) };
    } catch {
      this.fail("what listens on the socket is not prefetchd");
      return;
    }
    const waiter = this.waiters.get(reply.id as number);
    this.waiters.delete(reply.id as number);
    if (reply.ok === true) {
      waiter?.resolve(reply);
      return;
    }
    const { code = "failed", message = "no reason given" } = (reply.error ?? {}) as {
      code?: ErrorCode;
      message?: string;
    };
    const error = new PrefetchdError(code, `the daemon refused: ${message}`);
    if (waiter === undefined) this.onRefusal(error);
    else waiter.reject(error);
  }

  private fail(message: string): void {
    this.failure ??= new PrefetchdError("failed", message);
    for (const waiter of this.waiters.values()) waiter.reject(this.failure);
    this.waiters.clear();
    this.socket.destroy();
  }
}
