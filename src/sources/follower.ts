import { BLOCK_PAGES, type Block } from "../cache/block-table";
import { openWatcher, PAGE_BYTES, readWatcher } from "../io/addon";
import { type OpenFile, sampleOpenFiles, unwatch } from "../io/progress";
import type { KnownFile } from "../io/stores/file-table";
import { BOUNDS } from "../protocol/limits";
import type { BytePath } from "../protocol/paths";
import type { Accesses } from "./accesses";
import type { Feed } from "./feed";

const BLOCK_BYTES = BLOCK_PAGES * PAGE_BYTES;
/** Waking for each event would slow the command, so events are drained on a timer. */
const TICK_MS = { heldBack: 2, ahead: 16, quiet: 128 };
const SAMPLE_EVERY_US = 8000;
/** A file with no more than this left is taken as finished once another is read. */
const SHORT_REST_BYTES = 16 * BLOCK_BYTES;
/** Closing the watcher removes them all at once, so a short list removes none one by one. */
const UNWATCH_BATCH = 8192;

interface Watched {
  file: KnownFile;
  lastBlock: Block;
  /** Small files just before it that have no watch of their own. */
  implied: KnownFile[] | undefined;
}

/**
 * Learns how far a command has read without its help or any privilege. An inotify watch on every
 * few hinted files says when the command has come that far; /proc says where the command is inside a large one, and
 * finds it again when it maps its files or has outrun the watches.
 */
export class Follower {
  readonly watcher = openWatcher();

  /** By watch, in the order of each file's last hint. */
  private readonly expected = new Map<number, Watched>();
  private readonly implied: KnownFile[] = [];
  /** Watches that fired before their lookups were taken. */
  private readonly early = new Set<number>();
  private readonly spent = new Set<number>();
  /** Large files that are being read, and the offset reported so far. */
  private readonly reading = new Map<KnownFile, number>();
  private lastSample = new Set<BytePath>();
  private sampledAtUs = 0;
  private poolJobs = 0;
  private tickMs = TICK_MS.heldBack;
  private timer: NodeJS.Timeout | undefined;
  private finished = false;

  constructor(
    private readonly feed: Feed,
    private readonly accesses: Accesses,
  ) {}

  /** How many more files may be watched. */
  get room(): number {
    return BOUNDS.followedFiles - this.expected.size;
  }

  expect(watch: number, file: KnownFile, lastBlock: Block): void {
    this.timer ??= setTimeout(() => this.tick(), TICK_MS.heldBack);
    if (watch < 0) {
      if (this.implied.length < BOUNDS.windowBlocks) this.implied.push(file);
      return;
    }
    const entry = { file, lastBlock, implied: this.implied.length > 0 ? this.implied.splice(0) : undefined };
    this.spent.delete(watch);
    this.expected.delete(watch);
    this.expected.set(watch, entry);
    if (this.early.delete(watch)) this.fired(entry);
  }

  ignore(watch: number): void {
    if (watch >= 0 && !this.expected.has(watch)) this.spent.add(watch);
  }

  /** The command has ended. */
  finish(): void {
    clearTimeout(this.timer);
    this.drain();
    for (const file of this.reading.keys()) this.advance(file, file.sizeBytes);
    this.finished = true;
    this.closeWatcher();
  }

  private tick(): void {
    const { feed } = this;
    const moved = this.drain();
    this.retireWatches();
    const lost = (feed.isWindowFull || feed.stream.hasMissing) && this.tickMs >= TICK_MS.ahead;
    if (this.reading.size > 0 || lost) this.sample();
    if (moved) this.quicken();
    else this.tickMs = Math.min(2 * this.tickMs, TICK_MS.quiet);
    this.timer = feed.stream.outstanding > 0 ? setTimeout(() => this.tick(), this.tickMs) : undefined;
    feed.context.wake();
  }

  private quicken(): void {
    this.tickMs = this.feed.stream.hasMissing ? TICK_MS.heldBack : TICK_MS.ahead;
  }

  private drain(): boolean {
    if (this.watcher < 0) return false;
    const watches = readWatcher(this.watcher);
    for (const watch of watches) {
      const entry = this.expected.get(watch);
      if (entry !== undefined) this.fired(entry);
      else if (!this.spent.has(watch) && this.early.size < BOUNDS.followedFiles) this.early.add(watch);
    }
    return watches.length > 0;
  }

  private fired(entry: Watched): void {
    for (const file of entry.implied ?? []) this.begin(file);
    entry.implied = undefined;
    this.begin(entry.file);
  }

  private begin(file: KnownFile): void {
    const { accesses, feed } = this;
    if (this.reading.size === 0 && file.blocks === 1 && file.sizeBytes <= BLOCK_BYTES) {
      if (accesses.isHinted(file.first))
        feed.context.manager.access(feed.stream, file.first, feed.storeName === "shared");
      return;
    }
    if (this.reading.has(file)) return;
    for (const [other, offset] of this.reading) {
      if (other.sizeBytes - offset <= SHORT_REST_BYTES) this.advance(other, other.sizeBytes);
    }
    this.reading.set(file, 0);
    this.advance(file, 1);
  }

  /** Reports the hinted blocks that begin before `offset`. */
  private advance(file: KnownFile, offset: number): void {
    const from = this.reading.get(file) ?? 0;
    const to = Math.ceil(offset / BLOCK_BYTES) * BLOCK_BYTES;
    if (to <= from) return;
    if (to >= file.sizeBytes) this.reading.delete(file);
    else this.reading.set(file, to);
    const { accesses } = this;
    accesses.report(accesses.blocksUnder(file, from, to - from).filter((block) => accesses.isHinted(block)));
  }

  private sample(): void {
    const { context, peer } = this.feed;
    if (this.poolJobs > 0 || context.clock() - this.sampledAtUs < SAMPLE_EVERY_US) return;
    this.sampledAtUs = context.clock();
    const begun = [...this.reading.keys()];
    this.poolJobs++;
    sampleOpenFiles(peer, (open) => {
      this.poolJobs--;
      if (this.finished) return;
      const { matched } = this.feed.stream;
      this.drain();
      this.applySample(open, begun);
      if (this.feed.stream.matched > matched) this.quicken();
      context.wake();
    });
  }

  private applySample(open: OpenFile[], begun: KnownFile[]): void {
    const { context, peer } = this.feed;
    for (const file of begun) {
      const places = open.filter(({ identity, path }) => identity === file.identity || path === file.path);
      if (!this.reading.has(file)) continue;
      this.advance(file, places.length === 0 ? file.sizeBytes : Math.max(...places.map(({ offset }) => offset)));
    }
    const unknown = new Set<BytePath>();
    for (const { path, identity } of open) {
      if (this.lastSample.has(path)) continue;
      const file = context.store.files.find(this.feed.storeName, peer.credentials, path);
      if (file !== undefined && file.blocks > 0) this.begin(file);
      else if (identity !== 0) unknown.add(path);
    }
    this.lastSample = new Set(open.map(({ path }) => path));
    if (unknown.size > 0 && this.tickMs >= TICK_MS.quiet) this.feed.seek((hint) => unknown.has(hint.path));
  }

  private retireWatches(): void {
    const { blocks } = this.feed.context.manager;
    for (const [watch, { file, lastBlock }] of this.expected) {
      if (file.blocks > 0 && blocks.file[lastBlock] === file.id && this.accesses.isHinted(lastBlock)) break;
      this.expected.delete(watch);
      this.spent.add(watch);
    }
    if (this.spent.size < UNWATCH_BATCH || !this.feed.hasWorkLeft) return;
    this.poolJobs++;
    unwatch(this.watcher, [...this.spent], this.feed.peer.credentials, () => this.poolJobs--);
    this.spent.clear();
  }

  /** Waits for the pool, which would otherwise use the descriptor's number after it was given to another. */
  private closeWatcher(): void {
    if (this.watcher < 0) return;
    if (this.poolJobs > 0 || this.feed.lookups.tasksOut > 0)
      setTimeout(() => this.closeWatcher(), TICK_MS.quiet).unref();
    else unwatch(this.watcher, [], this.feed.peer.credentials, () => {});
  }
}
