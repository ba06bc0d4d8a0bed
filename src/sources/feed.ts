import { constants } from "node:os";
import { type Block, NO_BLOCK, State } from "../cache/block-table";
import { countBits } from "../cache/columns";
import { MAX_SWEPT } from "../cache/device";
import type { HintStream } from "../cache/hints/stream";
import type { CacheManager } from "../cache/manager";
import type { Clock } from "../cache/ports";
import { Credit } from "../hints/credit";
import { PAGE_BYTES, type Peer } from "../io/addon";
import type { Stores } from "../io/stores/stores";
import type { Loaded } from "../kernel/load";
import { LoadedExtent, LoadedFile } from "../kernel/records";
import { PrefetchdError } from "../protocol/errors";
import { BOUNDS, LIMITS } from "../protocol/limits";
import type { BytePath } from "../protocol/paths";
import type { Read, StoreName } from "../protocol/requests";
import type { HintCounts, ReadCounts } from "../protocol/status";
import { Accesses } from "./accesses";
import { EarlyAccesses } from "./early-accesses";
import { Follower } from "./follower";
import { type Lookup, Lookups } from "./lookups";
import { Priorities } from "./priorities";
import { type Payload, Reads } from "./reads/reads";
import type { Usage } from "./usage";

export interface FeedContext {
  readonly manager: CacheManager;
  readonly store: Stores;
  readonly clock: Clock;
  /** How many reads a guess at this path may keep in flight just now. */
  guessDepth(path: BytePath): number;
  /** Asks for `pump` and a round of decisions, soon. */
  wake(): void;
}

/** Keeps one long list from holding up the event loop. */
const BLOCKS_PER_TURN = 4096;
const LOOKUP_LEAD = 2048;
/** All guesses together get one user's share of the budget. */
const GUESSES_USER = -1;
/** A shorter list has too few neighbours on the disk to be worth holding back for sorting. */
const SWEEP_HINTS = 256;
/** A watch costs as much as the rest of a lookup. A short list has one on each file, and a small budget needs news sooner. */
const WATCHES = { firstFiles: 256, mostApart: 16, budgetPagesPerFile: 1024 };
const UNKNOWN_LATENCY_US = 1000;
const STRAYS_TO_SEEK = 8;
const SEEK_EVERY_US = 250_000;
const { ENOENT, ENOTDIR, EACCES, EPERM } = constants.errno;

/**
 * One client's hints on their way to the manager. They wait packed in a backlog, and only a window
 * ahead of the reader is looked up and turned into blocks, so memory does not grow with the list.
 */
export class Feed {
  readonly stream: HintStream;
  readonly accesses: Accesses = new Accesses(this);
  readonly priorities: Priorities;
  readonly readCounts: ReadCounts = { requests: 0, bytes: 0, hits: 0, misses: 0, failures: 0 };
  name: string | undefined;
  connected = true;

  readonly lookups: Lookups;
  private readonly credit: Credit;
  private sentHints = 0;
  private reads: Reads | undefined;
  private follower: Follower | undefined;
  private readonly early = new EarlyAccesses(this);
  /** Where its latest guesses are. */
  private guessedPath: BytePath | undefined;
  private strays = 0;
  private soughtAtUs = Number.NEGATIVE_INFINITY;
  private readonly tally = { accepted: 0, missing: 0, forbidden: 0, unreadable: 0, alreadyCachedBytes: 0 };
  private readonly charged = { hints: 0, hintBytes: 0, windowBlocks: 0 };

  constructor(
    readonly context: FeedContext,
    readonly peer: Peer,
    readonly usage: Usage,
    readonly isGuessing: boolean,
  ) {
    this.stream = context.manager.openStream(isGuessing ? GUESSES_USER : peer.credentials.uid);
    this.credit = new Credit(context.manager, context.store, this.stream);
    this.lookups = new Lookups({
      credentials: peer.credentials,
      // The manager prices each guess by its probability, and the private store needs frames for each block.
      credit: () => (isGuessing || this.storeName === "private" ? undefined : this.credit),
      latencyUs: () => Math.max(0, ...this.credit.devices().map(({ latencyUs }) => latencyUs)) || UNKNOWN_LATENCY_US,
      sweeps: () => this.stream.sweeps,
      wantsWatch: () => this.wantsWatch(),
      admit: (lookup, loaded) => this.admit(lookup, loaded),
      wake: () => context.wake(),
    });
    if (isGuessing) this.lookups.guess();
    this.priorities = new Priorities(this, usage);
  }

  get storeName(): StoreName {
    return this.lookups.store;
  }

  get outstanding(): number {
    return this.lookups.pending + this.stream.outstanding;
  }

  get isLookingUp(): boolean {
    return this.lookups.isActive;
  }

  /** Whether more would be fetched if the reader moved on. */
  get hasWorkLeft(): boolean {
    return (this.lookups.pending > 0 && !this.lookups.isHeldBack) || this.stream.hasMissing;
  }

  /** Whether only the reader's progress can bring more hints into the window. */
  get isWindowFull(): boolean {
    return !this.hasWindowRoom() || (this.follower !== undefined && this.follower.room <= this.lookups.queued);
  }

  get isFollowed(): boolean {
    return this.follower !== undefined;
  }

  counts(): HintCounts {
    const { matched, skipped, unhinted } = this.stream;
    const { tally } = this;
    // Field by field: a spread is ten times slower, and status asks every client.
    return {
      accepted: tally.accepted,
      missing: tally.missing,
      forbidden: tally.forbidden,
      unreadable: tally.unreadable + this.lookups.givenUp,
      alreadyCachedBytes: tally.alreadyCachedBytes,
      outstanding: this.outstanding,
      matchedBlocks: matched,
      passedOverBlocks: skipped,
      unhintedReads: unhinted,
    };
  }

  useStore(name: StoreName): void {
    if (this.tally.accepted > 0 || this.reads !== undefined || this.stream.owner.filePriorities.size > 0) {
      throw new PrefetchdError("bad_request", "choose the store before the first hint, read or priority");
    }
    if (name === "private") this.context.store.private.open(this.context.manager.capacityPages);
    this.lookups.store = name;
  }

  read(read: Read): Promise<Payload> {
    this.reads ??= new Reads(this, this.usage, this.readCounts);
    return this.reads.add(read);
  }

  /** Whether a read has outrun the lookup of its own hint. Taken now, it would count as unhinted. */
  awaitsHintFor(read: Read, length: number): boolean {
    if (length === 0 || !this.mayAdmitMore) return false;
    const last = { ...read, offset: read.offset + length - 1, length: 1 };
    if (this.accesses.blocksOf(last).some((block) => this.accesses.isHinted(block))) return false;
    return this.lookups.isNear((hint) => covers(hint, last));
  }

  /** Hears of each read or access. Many unhinted ones in a row may mean that the reader has left the window behind. */
  noteRead(read: Read, hinted: boolean): void {
    this.strays = hinted ? 0 : this.strays + 1;
    if (this.strays >= STRAYS_TO_SEEK) this.seek((hint) => covers(hint, read));
  }

  hint(reads: readonly Read[]): void {
    if (this.usage.hints + reads.length > LIMITS.hintsPerUser) throw overLimit(`${LIMITS.hintsPerUser} hints`);
    if (this.usage.hintBytes > LIMITS.hintBytesPerUser) throw overLimit(`${LIMITS.hintBytesPerUser} bytes of hints`);
    if (this.outstanding === 0) {
      this.credit.renew();
      this.stream.sweeps = false;
    }
    this.lookups.add(reads);
    this.tally.accepted += reads.length;
    this.changed();
  }

  /** As `hint`, for guesses, which are dropped at the limit and not refused. Returns whether they go ahead now. */
  guess(reads: readonly Read[]): boolean {
    this.guessedPath = reads[0].path;
    if (this.usage.hints >= BOUNDS.guesses) return false;
    this.hint(reads);
    return this.context.guessDepth(this.guessedPath) > 0;
  }

  access(reads: readonly Read[]): void {
    this.early.add(reads);
    this.changed();
  }

  /** From now on, what the client's descendants read of the hinted files counts as its accesses. */
  follow(): void {
    this.follower ??= new Follower(this, this.accesses);
    this.lookups.follow(this.follower.watcher);
  }

  cancel(): void {
    this.admitUpTo(Number.POSITIVE_INFINITY);
    this.lookups.clear();
    this.early.report();
    this.context.manager.cancel(this.stream);
    this.changed();
  }

  /** The reader has left the window behind. If its read is further down the list, go on from there. */
  seek(wanted: (read: Read) => boolean): void {
    const nowUs = this.context.clock();
    if (this.lookups.pending === 0 || !this.isWindowFull || nowUs - this.soughtAtUs < SEEK_EVERY_US) return;
    this.soughtAtUs = nowUs;
    const dropped = this.lookups.seek(wanted);
    if (dropped < 0) return;
    this.stream.skipped += dropped + this.stream.outstanding;
    this.context.manager.cancel(this.stream);
    this.changed();
  }

  /** Moves finished lookups into the manager, and starts more. */
  pump(): void {
    if (this.guessedPath !== undefined && this.hasWorkLeft)
      this.stream.maxDepth = this.context.guessDepth(this.guessedPath);
    if (this.lookups.pending > 0 && this.stream.maxDepth > 0) {
      this.lookUp();
      if (this.reads !== undefined || !this.lookups.tryToPutOff()) {
        if (this.admitUpTo(this.stream.sweeps ? MAX_SWEPT : BLOCKS_PER_TURN)) this.context.wake();
        this.early.report();
        this.lookUp();
      }
    }
    this.reads?.pump();
    this.charge();
  }

  disconnect(): void {
    this.connected = false;
    this.reads?.close();
  }

  close(): void {
    this.disconnect();
    this.priorities.close();
    this.admitUpTo(Number.POSITIVE_INFINITY);
    this.follower?.finish();
    this.lookups.clear();
    this.early.report();
    const { stream } = this;
    this.context.manager.closeStream(
      stream,
      stream.matched + stream.unhinted > 0 || this.isFollowed || this.isGuessing,
    );
    this.changed();
  }

  private lookUp(): void {
    this.stream.sweeps ||= this.isWorthSweeping();
    this.lookups.start(Math.min(this.lookupRoom(), this.follower?.room ?? Number.POSITIVE_INFINITY));
  }

  /** Returns whether it stopped at `blocks`. */
  private admitUpTo(blocks: number): boolean {
    const end = this.stream.outstanding + blocks;
    while (this.hasWindowRoom() && this.stream.outstanding < end && this.lookups.admitNext());
    return this.stream.outstanding >= end;
  }

  /** While a device is busy with this stream's near hints, looking up far ones would only compete with them. */
  private lookupRoom(): number {
    const { lanes } = this.stream;
    const waiting = lanes.reduce((sum, { device, missing }) => sum + (device.inFlight > 0 ? missing.count : 0), 0);
    if (this.stream.sweeps) return this.hasWindowRoom() ? MAX_SWEPT - waiting : 0;
    const isOnCredit = !this.isGuessing && this.storeName === "shared" && this.credit.isOpen;
    if (waiting < LOOKUP_LEAD && isOnCredit && this.hasWindowRoom()) return Number.POSITIVE_INFINITY;
    return lanes.length === 1 ? LOOKUP_LEAD - waiting : Number.POSITIVE_INFINITY;
  }

  private isWorthSweeping(): boolean {
    if (this.isGuessing || this.outstanding < SWEEP_HINTS) return false;
    return this.credit.devices().some((device) => device.isSlow && !this.context.store.disks[device.id].isRemote);
  }

  private wantsWatch(): boolean {
    const apart = Math.min(
      WATCHES.mostApart,
      Math.ceil(this.context.manager.capacityPages / WATCHES.budgetPagesPerFile),
    );
    return ++this.sentHints <= WATCHES.firstFiles || this.sentHints % apart === 0;
  }

  get mayAdmitMore(): boolean {
    return this.lookups.pending > 0 && !this.lookups.isHeldBack && this.hasWindowRoom();
  }

  private hasWindowRoom(): boolean {
    const others = this.usage.windowBlocks - this.charged.windowBlocks;
    const share = Math.max(BOUNDS.leastWindowBlocks, BOUNDS.windowBlocksPerUser - others);
    return this.stream.outstanding < Math.min(BOUNDS.windowBlocks, share);
  }

  private admit(lookup: Lookup, loaded: Loaded): void {
    const { manager, store } = this.context;
    const { row, isWanted } = lookup;
    const { path, probability } = lookup.reads[row];
    const end = lookup.extent + loaded.file(row, LoadedFile.extents);
    const watch = loaded.file(row, LoadedFile.watch);
    if (isWanted) this.count(loaded, row);
    if (end === lookup.extent || !isWanted) this.follower?.ignore(watch);
    if (end === lookup.extent) return;
    const identity = loaded.file(row, LoadedFile.identity);
    const file = store.files.opened(
      this.storeName,
      identity,
      loaded.file(row, LoadedFile.sizeBytes),
      path,
      this.peer.credentials,
    );
    const disk = store.diskOf(loaded, row);
    const inode = loaded.file(row, LoadedFile.inode);
    store.files.retain(file);
    let block: Block = NO_BLOCK;
    for (let at = lookup.extent; at < end; at++) {
      const fetchedPages = countBits(loaded.extent(at, LoadedExtent.fetched) | 0);
      if (!isWanted && fetchedPages === 0) continue;
      const pages = loaded.extent(at, LoadedExtent.pages);
      block = store.blockFor(
        file,
        disk,
        inode,
        loaded.extent(at, LoadedExtent.firstPage),
        pages,
        loaded.extent(at, LoadedExtent.position),
      );
      if (isWanted) manager.hint(this.stream, block, probability);
      if (fetchedPages > 0) {
        lookup.owedPages -= fetchedPages;
        this.credit.repay(fetchedPages);
        store.adopt(isWanted ? this.stream : undefined, block, loaded, row, at);
      } else if (!this.correct(block, loaded, row, at)) this.tally.alreadyCachedBytes += pages * PAGE_BYTES;
    }
    if (isWanted) this.follower?.expect(watch, file, block);
    store.files.release(file);
  }

  private count(loaded: Loaded, row: number): void {
    const errno = loaded.file(row, LoadedFile.error);
    if (loaded.file(row, LoadedFile.resumeOffset) < 0) this.early.admitted++;
    if (errno === ENOENT || errno === ENOTDIR) this.tally.missing++;
    else if (errno === EACCES || errno === EPERM) this.tally.forbidden++;
    else if (errno !== 0) this.tally.unreadable++;
  }

  /** Corrects the manager's table by what the lookup found. Returns whether the block was missing. */
  private correct(block: Block, loaded: Loaded, row: number, extent: number): boolean {
    const { manager, store } = this.context;
    if (this.storeName === "shared") {
      const isMissing = loaded.extent(extent, LoadedExtent.missing) !== 0;
      manager.probed(block, isMissing, loaded.probedAtUs);
      return isMissing;
    }
    if (store.private.holds(block, loaded.file(row, LoadedFile.stamp))) return false;
    const { state, movedAtUs } = manager.blocks;
    if (state[block] === State.Resident && movedAtUs[block] < loaded.probedAtUs) manager.invalidate(block);
    return true;
  }

  private changed(): void {
    this.charge();
    this.context.wake();
  }

  private charge(): void {
    const { usage, charged, outstanding, lookups, stream } = this;
    usage.hints += outstanding - charged.hints;
    usage.hintBytes += lookups.bytes - charged.hintBytes;
    usage.windowBlocks += stream.outstanding - charged.windowBlocks;
    charged.hints = outstanding;
    charged.hintBytes = lookups.bytes;
    charged.windowBlocks = stream.outstanding;
  }
}

function covers(hint: Read, read: Read): boolean {
  return hint.path === read.path && hint.offset <= read.offset && read.offset < hint.offset + hint.length;
}

function overLimit(what: string): PrefetchdError {
  return new PrefetchdError("over_limit", `a user may have ${what} outstanding; report accesses or cancel first`);
}
