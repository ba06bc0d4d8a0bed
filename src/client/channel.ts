import { Link, type Reply } from "./link";
import { readsMessages, type Target } from "./targets";
import { RETRY, TIMEOUT_MS } from "./tuning";

export interface ChannelOptions {
  sockets: readonly string[];
  timeoutMs: number;
  /** The requests that set a new connection up. The first is `hello`. */
  greeting(linger: boolean): object[];
}

/** A connection that is reopened after it is lost. It sets no timer: it tries again when it is next used. */
export class Channel {
  readonly timeoutMs: number;
  private current: Link | undefined;
  private opening: Promise<Link | undefined> | undefined;
  private retryAtMs = 0;
  private closed = false;

  /** `linger`: whether its hints outlive it. */
  constructor(
    private readonly options: ChannelOptions,
    private readonly linger: boolean,
  ) {
    this.timeoutMs = options.timeoutMs;
  }

  get link(): Link | undefined {
    return this.current?.failure === undefined ? this.current : undefined;
  }

  /** `insist` tries even when the last attempt has only just failed. Calls resume in the order they were made. */
  open(insist = false): Promise<Link | undefined> {
    if (this.opening === undefined && this.link === undefined && !this.closed) {
      if (insist || performance.now() >= this.retryAtMs) this.opening = this.connect();
    }
    return this.opening ?? Promise.resolve(this.link);
  }

  /** Resolves to undefined if there is no daemon, or it refuses. */
  async ask(request: object, insist = false): Promise<Reply | undefined> {
    const link = await this.open(insist);
    return link?.request(request, { timeoutMs: this.timeoutMs }).catch(() => undefined);
  }

  /** Resolves when the daemon has taken them, or is gone. */
  async tell(link: Link, op: "hint" | "access", targets: readonly Target[]): Promise<void> {
    const { timeoutMs } = this;
    await Promise.allSettled(readsMessages(targets).map((readsJson) => link.request({ op }, { timeoutMs, readsJson })));
  }

  close(): void {
    this.closed = true;
    this.current?.close();
  }

  private async connect(): Promise<Link | undefined> {
    const startedMs = performance.now();
    let link: Link | undefined;
    try {
      link = await Link.open(this.options.sockets);
      link.unref();
      await link.request(this.options.greeting(this.linger)[0], {
        timeoutMs: Math.min(TIMEOUT_MS.hello, this.timeoutMs),
      });
      if (this.closed) link.close();
      for (const request of this.options.greeting(this.linger).slice(1)) void link.send(request);
      this.current = link;
    } catch {
      link?.close();
      this.retryAtMs = performance.now() + Math.max(RETRY.leastMs, RETRY.factor * (performance.now() - startedMs));
    }
    this.opening = undefined;
    return this.link;
  }
}
