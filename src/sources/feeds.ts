import { type Peer, releaseView, retainView } from "../io/addon";
import { LIMITS } from "../protocol/limits";
import type { HintCounts, ReadCounts } from "../protocol/status";
import { Feed, type FeedContext } from "./feed";
import { Usage } from "./usage";

/** Every client's feed, including those whose hints have outlived their connection. */
export class Feeds {
  readonly all = new Set<Feed>();
  private readonly lingering = new Map<Feed, NodeJS.Timeout>();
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
    private readonly context: FeedContext,
    private readonly lingerMs: number = LIMITS.hintLingerMs,
  ) {}

  usageOf(uid: number): Usage {
    const usage = this.usages.get(uid) ?? new Usage();
    this.usages.set(uid, usage);
    return usage;
  }

  open(peer: Peer, isGuessing = false): Feed {
    const feed = new Feed(
      this.context,
      peer,
      isGuessing ? this.guesses : this.usageOf(peer.credentials.uid),
      isGuessing,
    );
    this.all.add(feed);
    feed.usage.rota.add(feed);
    retainView(peer.credentials);
    return feed;
  }

  /** The client has gone. Its hints stay until they have caused no fetch for the linger time. */
  release(feed: Feed): void {
    feed.disconnect();
    if (feed.outstanding === 0 || feed.isFollowed || feed.isGuessing) {
      this.end(feed);
      return;
    }
    const { uid } = feed.peer.credentials;
    const theirs = [...this.lingering.keys()].filter((other) => other.peer.credentials.uid === uid);
    if (theirs.length >= LIMITS.connectionsPerUser) this.end(theirs[0]);
    this.linger(feed);
  }

  /** As `Rota.pump`, for every user. */
  pump(anew: boolean): boolean {
    let isOwed = false;
    for (const { rota } of this.usages.values()) isOwed = rota.pump(anew) || isOwed;
    return this.guesses.rota.pump(anew) || isOwed;
  }

  endAll(): void {
    for (const feed of this.all) this.end(feed);
  }

  disclosed(): Feed[] {
    return [...this.all].filter((feed) => !feed.isGuessing);
  }

  totals(): HintCounts {
    const totals = { ...this.ended };
    for (const feed of this.disclosed()) addCounts(totals, feed.counts());
    return totals;
  }

  readTotals(): ReadCounts {
    const totals = { ...this.endedReads };
    for (const feed of this.all) addCounts(totals, feed.readCounts);
    return totals;
  }

  private linger(feed: Feed): void {
    const { fetches } = feed.stream;
    const expire = (): void => (feed.stream.fetches > fetches || feed.isLookingUp ? this.linger(feed) : this.end(feed));
    this.lingering.set(feed, setTimeout(expire, this.lingerMs).unref());
  }

  end(feed: Feed): void {
    if (!this.all.delete(feed)) return;
    feed.usage.rota.remove(feed);
    clearTimeout(this.lingering.get(feed));
    this.lingering.delete(feed);
    feed.close();
    releaseView(feed.peer.credentials);
    addCounts(this.endedReads, feed.readCounts);
    if (!feed.isGuessing) addCounts(this.ended, feed.counts());
  }
}

function addCounts<Key extends string>(sum: Record<Key, number>, counts: Record<Key, number>): void {
  for (const key of Object.keys(sum) as Key[]) sum[key] += counts[key];
}
