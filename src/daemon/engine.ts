import { PATIENCE_US } from "../cache/hints/tracker";
import { CacheManager } from "../cache/manager";
import { createPolicy } from "../cache/policies/create";
import type { PolicyName } from "../cache/policies/names";
import type { Clock } from "../cache/ports";
import { PAGE_BYTES } from "../io/addon";
import { nowUs } from "../io/clock";
import { availableBytes } from "../io/memory";
import { releaseFiles } from "../io/resolve";
import { Stores } from "../io/stores/stores";
import { BOUNDS } from "../protocol/limits";
import type { FeedContext } from "../sources/feed";
import { Feeds } from "../sources/feeds";
import { MIN_CACHE_BYTES } from "./settings";

const DEFAULT_MEMORY_SHARE = 0.25;
/** For a system that does not say how much memory it has. */
const BLIND_CACHE_BYTES = 256 * 2 ** 20;

export interface EngineOptions {
  cacheBytes: number | undefined;
  policy?: PolicyName;
  lingerMs?: number;
}

/** The manager, its store and its feeds, in the daemon or inside a command. At rest it holds no timer. */
export class Engine implements FeedContext {
  readonly clock: Clock = nowUs;
  readonly manager: CacheManager;
  readonly store: Stores;
  readonly feeds: Feeds;
  readonly policyName: PolicyName;

  private awake = false;
  private settling: NodeJS.Timeout | undefined;

  constructor({ cacheBytes = defaultCacheBytes(), policy = "tiptoe", lingerMs }: EngineOptions) {
    this.policyName = policy;
    this.manager = new CacheManager({
      capacityPages: Math.floor(cacheBytes / PAGE_BYTES),
      maxBlocks: BOUNDS.blocks,
      clock: this.clock,
      policy: (cache) => createPolicy(policy, cache),
      store: (manager) => new Stores(manager, () => this.wake()),
    });
    this.store = this.manager.store as Stores;
    this.feeds = new Feeds(this, lingerMs);
  }

  get isBusy(): boolean {
    if (this.awake || this.manager.devices.some((device) => device.inFlight > 0)) return true;
    for (const feed of this.feeds.all) if (feed.isLookingUp) return true;
    return false;
  }

  /** Everything that happens in one turn of the event loop shares one round of decisions. */
  wake(): void {
    if (this.awake) return;
    this.awake = true;
    setImmediate(() => this.turn());
  }

  private turn(): void {
    this.awake = false;
    for (const feed of this.feeds.all) feed.pump();
    const unsettled = this.manager.settle();
    this.manager.dispatch();
    if (!this.isBusy) releaseFiles();
    if (!unsettled || this.settling !== undefined) return;
    this.settling = setTimeout(() => {
      this.settling = undefined;
      this.wake();
    }, PATIENCE_US / 1000).unref();
  }
}

function defaultCacheBytes(): number {
  const bytes = availableBytes() * DEFAULT_MEMORY_SHARE;
  return Number.isFinite(bytes) ? Math.max(MIN_CACHE_BYTES, bytes) : BLIND_CACHE_BYTES;
}
