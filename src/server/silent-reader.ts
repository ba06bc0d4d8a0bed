// A client need not report its reads, but the kernel counts them. What its process has read since its first hint, less what
// it had to ask a device for, came from memory, and is taken to be what was hinted. That is good enough for the figures in
// `status` and for nothing else: other cached files count too, and mapped ones do not.
//
// The counts go with the process, which may exit as soon as it has read. So they are sampled while it reads, at intervals
// that grow with its age, and the part that is missed is a small share of the whole. A thread of the pool does that,
// because the event loop is at its busiest just as a short job ends.
import type { HintQueue } from "../hints/hint-queue";
import { PAGE_BYTES } from "../kernel/addon";
import { countIo, type IoCounts } from "../kernel/progress";
import { SILENT_READER } from "./tuning";

/** Clients whose counts a thread is watching just now. */
let watched = 0;

/** Estimates how much of what was prefetched for it a client has read, for as long as it reports nothing. */
export class SilentReader {
  private first: IoCounts | undefined;
  /** Since `first`. */
  private cachedBytes = 0;
  private deviceBytes = 0;
  private share = 0;
  private readonly startedAtMs = performance.now();
  private activeAtMs = this.startedAtMs;
  private timer: NodeJS.Timeout | undefined;
  /** Since the timer last fired. */
  private hasFetched = false;
  private isSampling = false;
  /** The client has gone, or its counts cannot be read. */
  private isOver = false;

  /** `changed` hears of each new estimate. */
  constructor(
    private readonly hintQueue: HintQueue,
    private readonly changed: () => void,
  ) {
    hintQueue.stream.account.onPrefetched = () => {
      this.hasFetched = true;
      this.schedule();
    };
    this.sample();
  }

  /** Takes a look if one could tell anything. With `keepsLooking`, it goes on while the client is reading. */
  sample(keepsLooking = false): void {
    if (this.isSampling) return;
    if (this.isOver || !this.applies) {
      this.estimate();
      return;
    }
    this.isSampling = true;
    const watches = keepsLooking && watched < SILENT_READER.mostWatched;
    if (watches) watched++;
    countIo(this.hintQueue.peer, watches ? { ...SILENT_READER.watch, everyMs: this.intervalMs } : {}, (counts) => {
      if (watches) watched--;
      this.isSampling = false;
      if (counts !== undefined) this.take(counts);
      this.isOver = counts === undefined || !this.hintQueue.connected;
      this.estimate();
      if (this.mayLearnMore) this.schedule();
    });
  }

  /** The queue has ended. */
  close(): void {
    this.hintQueue.stream.account.onPrefetched = undefined;
    clearTimeout(this.timer);
    this.estimate();
  }

  /** The private store's blocks can only be read through us. */
  private get applies(): boolean {
    return this.hintQueue.stream.isSilent && this.hintQueue.storeName === "shared";
  }

  private get prefetchedBytes(): number {
    const { account } = this.hintQueue.stream;
    return account.prefetchedPages * PAGE_BYTES - account.paddingBytes;
  }

  private get mayLearnMore(): boolean {
    if (this.isOver || performance.now() - this.activeAtMs > SILENT_READER.patienceMs) return false;
    return this.hintQueue.isLookingUp || (this.share < 1 && this.prefetchedBytes >= SILENT_READER.leastBytes);
  }

  private get intervalMs(): number {
    const { leastMs, mostMs, shareOfAge } = SILENT_READER;
    return Math.min(mostMs, Math.max(leastMs, shareOfAge * (performance.now() - this.startedAtMs)));
  }

  private schedule(): void {
    if (this.timer !== undefined || !this.applies) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      if (this.hasFetched) this.activeAtMs = performance.now();
      this.hasFetched = false;
      this.sample(this.mayLearnMore);
    }, this.intervalMs).unref();
  }

  private take(counts: IoCounts): void {
    this.first ??= counts;
    this.deviceBytes = counts.deviceBytes - this.first.deviceBytes;
    const cachedBytes = counts.readBytes - this.first.readBytes - this.deviceBytes;
    if (cachedBytes >= this.cachedBytes + PAGE_BYTES) this.activeAtMs = performance.now();
    this.cachedBytes = Math.max(this.cachedBytes, cachedBytes);
  }

  private estimate(): void {
    const { hintQueue, cachedBytes, prefetchedBytes } = this;
    // Hints that we found in memory were there all along, unless the client had just read them from the device.
    const cachedBeforeBytes = Math.max(0, hintQueue.counts().alreadyCachedBytes - this.deviceBytes);
    const isTelling = this.applies && Math.min(cachedBytes, prefetchedBytes) >= SILENT_READER.leastBytes;
    if (!isTelling && this.share === 0) return;
    this.share = isTelling ? Math.min(1, cachedBytes / (prefetchedBytes + cachedBeforeBytes)) : 0;
    hintQueue.context.manager.ledger.infer(hintQueue.stream.account, this.share);
    this.changed();
  }
}
