import { type HintContext, HintQueue } from "../hints/hint-queue";
import { type Peer, releaseClientRoot, retainClientRoot } from "../kernel/addon";
import { accountOf } from "../kernel/rights";
import { LIMITS } from "../protocol/limits";
import type { HintCounts, ReadCounts } from "../protocol/status";
import { type AccountTotals, ClientAccounts } from "./client-accounts";
import { Usage } from "./quotas";

/** Every client's hint queue, including those whose hints have outlived their connection. */
export class HintQueues {
  readonly all = new Set<HintQueue>();
  /** Hears the change in a disclosed queue's totals: about once a second while it is at work, and when it ends. */
  onAccount: ((peer: Peer, delta: AccountTotals) => void) | undefined;
  private readonly accounts = new ClientAccounts((peer, delta) => this.onAccount?.(peer, delta));
  private readonly lingering = new Map<HintQueue, NodeJS.Timeout>();
  private readonly usages = new Map<number, Usage>();
  private readonly guesses = new Usage();
  private readonly ended: HintCounts = {
    accepted: 0,
    outstanding: 0,
    missing: 0,
    forbidden: 0,
    unreadable: 0,
    alreadyCachedBytes: 0,
    matchedBlocks: 0,
    passedOverBlocks: 0,
    unhintedReads: 0,
  };
  private readonly endedReads: ReadCounts = { requests: 0, bytes: 0, hits: 0, misses: 0, failures: 0 };

  constructor(
    private readonly context: HintContext,
    private readonly lingerMs: number = LIMITS.hintLingerMs,
  ) {}

  usageOf(uid: number): Usage {
    const usage = this.usages.get(uid) ?? new Usage();
    this.usages.set(uid, usage);
    return usage;
  }

  open(peer: Peer, isGuessing = false): HintQueue {
    const usage = this.usageFor(peer, isGuessing);
    const hintQueue = new HintQueue(this.context, peer, usage, isGuessing);
    this.all.add(hintQueue);
    usage.slice.add(hintQueue);
    retainClientRoot(peer.credentials);
    if (!isGuessing) this.accounts.open(hintQueue);
    return hintQueue;
  }

  /** The client has gone. Its hints stay until they have caused no fetch for the linger time. */
  release(hintQueue: HintQueue): void {
    hintQueue.disconnect();
    this.accounts.disconnected(hintQueue);
    const isDone = hintQueue.outstanding === 0 && !hintQueue.feeder?.isBusy;
    if (isDone || hintQueue.isFollowed || hintQueue.isGuessing) {
      this.end(hintQueue);
      return;
    }
    const { uid } = hintQueue.peer.credentials;
    const theirs = [...this.lingering.keys()].filter((other) => other.peer.credentials.uid === uid);
    if (theirs.length >= LIMITS.connectionsPerUser) this.end(theirs[0]);
    this.linger(hintQueue);
  }

  /** As `TimeSlice.pump`, for every user. */
  pump(anew: boolean): boolean {
    if (this.onAccount !== undefined) this.accounts.tellSoon();
    let isOwed = false;
    for (const { slice } of this.usages.values()) isOwed = slice.pump(anew) || isOwed;
    return this.guesses.slice.pump(anew) || isOwed;
  }

  endAll(): void {
    for (const hintQueue of this.all) this.end(hintQueue);
  }

  disclosed(): HintQueue[] {
    return [...this.all].filter((hintQueue) => !hintQueue.isGuessing);
  }

  totals(): HintCounts {
    const totals = { ...this.ended };
    for (const hintQueue of this.disclosed()) addCounts(totals, hintQueue.counts());
    return totals;
  }

  readTotals(): ReadCounts {
    const totals = { ...this.endedReads };
    for (const hintQueue of this.all) addCounts(totals, hintQueue.readCounts);
    return totals;
  }

  private usageFor({ credentials }: Peer, isGuessing: boolean): Usage {
    return isGuessing ? this.guesses : this.usageOf(accountOf(credentials));
  }

  private linger(hintQueue: HintQueue): void {
    const { fetches } = hintQueue.stream;
    const expire = (): void =>
      hintQueue.stream.fetches > fetches || hintQueue.isLookingUp ? this.linger(hintQueue) : this.end(hintQueue);
    this.lingering.set(hintQueue, setTimeout(expire, this.lingerMs).unref());
  }

  end(hintQueue: HintQueue): void {
    if (!this.all.delete(hintQueue)) return;
    this.usageFor(hintQueue.peer, hintQueue.isGuessing).slice.remove(hintQueue);
    clearTimeout(this.lingering.get(hintQueue));
    this.lingering.delete(hintQueue);
    hintQueue.close();
    this.accounts.end(hintQueue);
    releaseClientRoot(hintQueue.peer.credentials);
    addCounts(this.endedReads, hintQueue.readCounts);
    if (!hintQueue.isGuessing) addCounts(this.ended, hintQueue.counts());
  }
}

function addCounts<Key extends string>(sum: Record<Key, number>, counts: Record<Key, number>): void {
  for (const key of Object.keys(sum) as Key[]) sum[key] += counts[key];
}
