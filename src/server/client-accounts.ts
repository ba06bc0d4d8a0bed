import type { HintQueue } from "../hints/hint-queue";
import { PAGE_BYTES, type Peer } from "../kernel/addon";
import { SilentReader } from "./silent-reader";
import { ACCOUNT_EVERY_MS } from "./tuning";

/**
 * What prefetching did for a client. In a change, `wastedBytes` is negative when blocks that had been given up were read
 * after all, and `savedMs` when an estimate has been corrected.
 */
export interface AccountTotals {
  fetchedBytes: number;
  wastedBytes: number;
  savedMs: number;
  /** Processor time of the pool's tasks. */
  costMs: number;
}

interface Client {
  /** What the listener has been told so far. */
  told: AccountTotals;
  silentReader: SilentReader | undefined;
}

/** Tells a listener what each client that discloses hints has gained and cost. With no work it holds no timer. */
export class ClientAccounts {
  private readonly clients = new Map<HintQueue, Client>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly listener: (peer: Peer, delta: AccountTotals) => void) {}

  open(hintQueue: HintQueue): void {
    hintQueue.stream.reliesOnReports = true;
    const client: Client = { told: totalsOf(hintQueue), silentReader: undefined };
    this.clients.set(hintQueue, client);
    if (hintQueue.peer.pid === 0) return;
    // The last sample may come back after the queue has ended.
    const changed = (): void => (this.clients.has(hintQueue) ? this.tellSoon() : this.tell(hintQueue, client));
    client.silentReader = new SilentReader(hintQueue, changed);
  }

  disconnected(hintQueue: HintQueue): void {
    this.clients.get(hintQueue)?.silentReader?.sample();
  }

  end(hintQueue: HintQueue): void {
    const client = this.clients.get(hintQueue);
    if (client === undefined) return;
    this.clients.delete(hintQueue);
    client.silentReader?.close();
    this.tell(hintQueue, client);
  }

  /** Some account may have changed. */
  tellSoon(): void {
    if (this.timer !== undefined || this.clients.size === 0) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      for (const [hintQueue, client] of this.clients) this.tell(hintQueue, client);
    }, ACCOUNT_EVERY_MS).unref();
  }

  private tell(hintQueue: HintQueue, client: Client): void {
    const [now, before] = [totalsOf(hintQueue), client.told];
    const delta = {
      fetchedBytes: now.fetchedBytes - before.fetchedBytes,
      wastedBytes: now.wastedBytes - before.wastedBytes,
      savedMs: now.savedMs - before.savedMs,
      costMs: now.costMs - before.costMs,
    };
    client.told = now;
    if (Object.values(delta).some((change) => change !== 0)) this.listener(hintQueue.peer, delta);
  }
}

function totalsOf({ stream: { account } }: HintQueue): AccountTotals {
  return {
    fetchedBytes: account.prefetchedPages * PAGE_BYTES,
    wastedBytes: account.wastedPages * PAGE_BYTES,
    savedMs: (account.stallSavedUs + account.inferredStallUs) / 1000,
    costMs: account.cpuUs / 1000,
  };
}
