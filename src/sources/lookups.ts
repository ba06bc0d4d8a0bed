import { BLOCK_PAGES } from "../cache/block-table";
import { type Credit, WAIT } from "../hints/credit";
import { LookupPace } from "../hints/lookup-pace";
import { type Credentials, PAGE_BYTES } from "../io/addon";
import { type Gate, gateFor } from "../io/gates";
import { mountPointOf, recentMounts } from "../io/mounts";
import { type LoadCall, type Loaded, LoadRequest, load } from "../kernel/load";
import { LoadedFile } from "../kernel/records";
import type { Read, StoreName } from "../protocol/requests";
import { Backlog } from "./backlog";
import { Scouts } from "./scouts";

/** First lookups that have not come back by now are waiting for a device. */
const COLD_AFTER_MS = 2;
const QUEUED_TASKS = { whilePutOff: 1024, otherwise: 64 };
/** A longer list of extents comes in instalments, so a huge file costs no more memory than a window. */
const MAX_TASK_EXTENTS = 1024;
/** A task reads this much at a time. A much longer range is left to the manager, which spreads it over many tasks. */
const ON_CREDIT = { maxPagesInFlight: 1024, maxStartBytes: 2 ** 25 };
/** How long results may be put off, and how many. */
const PUT_OFF = { ms: 500, sweepMs: 10_000, reads: 16_000 };
const OPTIONS: Record<StoreName, LoadCall["options"]> = {
  shared: { asksResidency: true, ...ON_CREDIT, inInodeOrder: true },
  private: { takesDevices: true, stamps: true, settles: true },
};
/** Waiting for each read of a task costs a sixth of starting them, which matters only in a long list. */
const LONG_TASK_READS = 32;
const NEAR_READS = 256;
const SEEK_READS = 262_144;
/** How long a silent mount may hold up hints on other mounts, and how long its own are kept. */
const STALL_MS = { others: 1000, own: 60_000 };

/** Some reads and, once the pool has answered, what it found. */
export interface Lookup {
  readonly reads: Read[];
  readonly sentAtMs: number;
  readonly isOnCredit: boolean;
  loaded: Loaded | undefined;
  /** The next row to hand on, and its first extent. */
  row: number;
  extent: number;
  /** What it read on credit, and has not handed on. */
  owedPages: number;
  needsDecision: boolean;
  isWanted: boolean;
}

/** What the lookups need of their stream. */
export interface LookupHost {
  readonly credentials: Credentials;
  /** Nothing if its hints must all go through the manager. */
  credit(): Credit | undefined;
  /** Of the slowest device that the stream has met. */
  latencyUs(): number;
  sweeps(): boolean;
  /** Whether the file of the next hint should have a watch. */
  wantsWatch(): boolean;
  /** Takes the lookup's next row. */
  admit(lookup: Lookup, loaded: Loaded): void;
  wake(): void;
}

/**
 * Turns a stream's hints into extents and, on credit, reads them in the same task. Most of a small file's cost is its
 * path lookup and inode read, so many run at once; their results are handed on in the order of the hints.
 */
export class Lookups {
  /** Reads that have left the backlog and not been taken. */
  queued = 0;
  store: StoreName = "shared";
  /** Reads that were dropped because their mount did not answer. */
  givenUp = 0;
  /** Tasks in the pool, whether or not they are still wanted. */
  tasksOut = 0;

  private readonly inFlight = new Set<Lookup>();
  private watchdog: NodeJS.Timeout | undefined;
  private watcher = -1;
  private scouts: Scouts | undefined;
  private backlog = new Backlog();
  private tasks: Lookup[] = [];
  private firstWait: NodeJS.Timeout | undefined;
  private putOff: NodeJS.Timeout | undefined;
  private isOverdrawn = false;
  /** Tasks that are back with something for the manager to fetch. */
  private undecided = 0;
  private readonly pace = new LookupPace();

  constructor(private readonly host: LookupHost) {}

  get pending(): number {
    return this.backlog.count + this.queued;
  }

  get isActive(): boolean {
    return this.inFlight.size > 0 || this.putOff !== undefined || this.scouts?.isActive === true;
  }

  get isHeldBack(): boolean {
    return this.scouts?.holdsBack === true;
  }

  get bytes(): number {
    return this.backlog.bytes;
  }

  /** The reader is a command that knows nothing of us: watch its files, and stay out of its way when they are cached. */
  follow(watcher: number): void {
    this.watcher = watcher;
    this.scouts ??= new Scouts(this.host.credentials, "rest", () => this.host.wake());
  }

  /** The hints are guesses, which are not worth looking up while all seems cached. */
  guess(): void {
    this.scouts = new Scouts(this.host.credentials, "stop", () => this.host.wake());
  }

  add(reads: readonly Read[]): void {
    this.scouts?.add(reads);
    for (const read of reads) this.backlog.push(read);
  }

  clear(): void {
    this.scouts?.clear();
    this.backlog = new Backlog();
    this.abandonTasks();
  }

  /** Starts lookups while fewer than `maxQueued` reads are waiting to be taken. */
  start(maxQueued: number): void {
    if (this.isHeldBack) return;
    const credit = this.host.credit();
    const mostTasks = credit?.isOpen || this.host.sweeps() ? QUEUED_TASKS.whilePutOff : QUEUED_TASKS.otherwise;
    this.isOverdrawn = false;
    while (this.backlog.count > 0 && this.queued < maxQueued && this.tasks.length < mostTasks) {
      const pagesPerRow = credit?.isOpen ? Math.max(1, credit.pagesPerRow) : 0;
      const { tasks, rows } = this.pace.next(this.backlog.count, pagesPerRow, this.host.latencyUs());
      if (this.inFlight.size >= tasks) return;
      if (this.gateFor(this.backlog.peek()).isJammed) {
        this.givenUp += this.nextReads(rows).length;
        continue;
      }
      const lentPages = credit?.borrow(Math.min(rows, this.backlog.count)) ?? 0;
      this.isOverdrawn = lentPages === WAIT;
      if (this.isOverdrawn) return;
      this.tasks.push(this.send(this.nextReads(rows), credit, lentPages));
    }
  }

  /**
   * Returns whether the results should wait. On credit only what is still to be fetched needs the manager now, and
   * entering a block in the books costs half as much as reading it, which on a busy machine would slow the reader. A
   * followed command asks nothing of us, so its results may wait even when no lookup is left to do. Before a sweep they
   * wait for the lookups behind them, which would otherwise queue behind the sweep and come too late to be sorted into it.
   */
  tryToPutOff(): boolean {
    const isSweeping = this.host.sweeps();
    const untilMs =
      (this.tasks.at(0)?.sentAtMs ?? Number.NEGATIVE_INFINITY) + (isSweeping ? PUT_OFF.sweepMs : PUT_OFF.ms);
    const leftMs = untilMs - performance.now();
    const isLooking = this.inFlight.size > 0;
    const needsNothing = this.undecided === 0 && !this.isOverdrawn && this.host.credit()?.isOpen === true;
    const mayWait = isSweeping ? isLooking : needsNothing && (isLooking || this.watcher >= 0);
    if (leftMs <= 0 || !mayWait || this.queued >= PUT_OFF.reads || this.tasks.length >= QUEUED_TASKS.whilePutOff) {
      clearTimeout(this.putOff);
      this.putOff = undefined;
      return false;
    }
    this.putOff ??= setTimeout(() => {
      this.putOff = undefined;
      this.host.wake();
    }, leftMs);
    return true;
  }

  /** Hands on the next result in order. Returns false if it has not come. */
  admitNext(): boolean {
    const task = this.tasks.at(0);
    if (task?.loaded === undefined) return false;
    const read = task.reads[task.row];
    const resumeOffset = task.loaded.file(task.row, LoadedFile.resumeOffset);
    this.queued--;
    this.handOn(task, task.loaded);
    if (task.row === task.reads.length) {
      this.tasks.shift();
      if (task.needsDecision) this.undecided--;
    }
    if (resumeOffset >= 0) {
      const length = read.offset + read.length - resumeOffset;
      this.tasks.unshift(this.send([{ ...read, offset: resumeOffset, length }], this.host.credit(), 0));
    }
    return true;
  }

  /** Whether a `wanted` read is among the next few to be taken. */
  isNear(wanted: (read: Read) => boolean): boolean {
    let left = NEAR_READS;
    for (const { reads, row } of this.tasks) {
      for (let at = row; at < reads.length && left > 0; at++, left--) if (wanted(reads[at])) return true;
    }
    return this.backlog.indexOf(wanted, left) >= 0;
  }

  /** Drops what comes before the first `wanted` read. Returns how many that was, or -1 if there is none near. */
  seek(wanted: (read: Read) => boolean): number {
    if (this.tasks.some((task) => task.reads.slice(task.row).some(wanted))) return 0;
    const index = this.backlog.indexOf(wanted, SEEK_READS);
    if (index < 0) return -1;
    const dropped = this.queued + index;
    this.abandonTasks();
    for (let left = index; left > 0; left--) this.backlog.shift();
    return dropped;
  }

  private handOn(task: Lookup, loaded: Loaded): void {
    this.host.admit(task, loaded);
    task.extent += loaded.file(task.row++, LoadedFile.extents);
  }

  /** What they have read on credit is still handed on, so that the budget knows of it. */
  private abandonTasks(): void {
    for (const task of this.tasks.splice(0)) {
      task.isWanted = false;
      this.settle(task);
    }
    this.queued = this.undecided = 0;
    clearTimeout(this.putOff);
    this.putOff = undefined;
  }

  private settle(task: Lookup): void {
    while (task.loaded !== undefined && task.owedPages > 0) this.handOn(task, task.loaded);
  }

  /** All on one mount, so that no read waits behind another mount's. */
  private nextReads(most: number): Read[] {
    const mounts = recentMounts();
    const { backlog } = this;
    const reads = [backlog.shift()];
    const mountPoint = mountPointOf(reads[0].path, mounts);
    for (let left = Math.min(most - 1, backlog.count); left > 0; left--) {
      if (mountPointOf(backlog.peek().path, mounts) !== mountPoint) break;
      reads.push(backlog.shift());
    }
    return reads;
  }

  private gateFor({ path }: Read): Gate {
    return gateFor("lookup", this.host.credentials.uid, path);
  }

  private send(reads: Read[], credit: Credit | undefined, lentPages: number): Lookup {
    const { host, watcher } = this;
    const task: Lookup = {
      reads,
      sentAtMs: performance.now(),
      isOnCredit: lentPages > 0,
      loaded: undefined,
      row: 0,
      extent: 0,
      owedPages: 0,
      needsDecision: false,
      isWanted: true,
    };
    const request = LoadRequest.of(reads);
    for (let row = 0; watcher >= 0 && row < reads.length; row++) {
      if (host.wantsWatch() || (this.backlog.count === 0 && row === reads.length - 1)) request.watch(row);
    }
    const options = {
      ...OPTIONS[this.store],
      listsFolders: true,
      skipsHoles: true,
      maxExtents: MAX_TASK_EXTENTS,
      asksPositions: host.sweeps(),
      watcher,
      watchAboveBytes: BLOCK_PAGES * PAGE_BYTES,
      creditPages: lentPages,
      awaitsLastOnly: reads.length >= LONG_TASK_READS,
      timesDevice: credit?.isDeviceQuiet === true,
    };
    if (lentPages > 0) credit?.sent(reads.length);
    load(request, { purpose: "lookup", credentials: host.credentials, options }, (loaded) => {
      this.tasksOut--;
      this.inFlight.delete(task);
      task.loaded = loaded;
      const totals = loaded.totals();
      credit?.returned(loaded, lentPages, totals);
      task.owedPages = totals.fetchedPages;
      task.needsDecision = task.isWanted && (totals.missingPages > totals.fetchedPages || loaded.isAnyUnfinished);
      if (task.needsDecision) this.undecided++;
      this.pace.finished(loaded, task.owedPages > 0);
      this.scouts?.finished(loaded);
      if (!task.isWanted) this.settle(task);
      host.wake();
    });
    // Replies that are due with the timer come before an immediate.
    this.firstWait ??= setTimeout(() => setImmediate(() => this.assumeCold()), COLD_AFTER_MS);
    this.watchdog ??= setTimeout(() => this.checkStall(), STALL_MS.others).unref();
    this.tasksOut++;
    this.inFlight.add(task);
    this.queued += reads.length;
    return task;
  }

  private assumeCold(): void {
    this.pace.assumeCold();
    this.host.wake();
  }

  /** Results are handed on in order, so a mount that hangs would stop the whole stream. A disk may only be spinning up. */
  private checkStall(): void {
    const [oldest] = this.inFlight;
    this.watchdog = oldest && setTimeout(() => this.checkStall(), STALL_MS.others).unref();
    if (oldest === undefined) return;
    const { silentMs, mountPoint } = this.gateFor(oldest.reads[0]);
    const stalledMs = Math.min(silentMs, performance.now() - oldest.sentAtMs);
    if (stalledMs < STALL_MS.others) return;
    const isElsewhere = ({ path }: Read): boolean => mountPointOf(path) !== mountPoint;
    const waiting = this.tasks.flatMap(({ reads, row }) => reads.slice(row));
    if (stalledMs < STALL_MS.own && !waiting.some(isElsewhere) && this.backlog.indexOf(isElsewhere, SEEK_READS) < 0)
      return;
    // A task on credit may only be reading from a slow disk. Its hints are tried again as plain lookups, which are quick.
    const isKept = oldest.isOnCredit ? (): boolean => true : isElsewhere;
    const { backlog, pending } = this;
    this.host.credit()?.refuse();
    this.clear();
    this.inFlight.clear();
    for (const read of waiting) if (isKept(read)) this.backlog.push(read);
    while (backlog.count > 0) {
      const read = backlog.shift();
      if (isKept(read)) this.backlog.push(read);
    }
    this.givenUp += pending - this.pending;
    this.host.wake();
  }
}
