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
const MAX_QUEUED_TASKS = 256;
/** A longer list of extents comes in instalments, so a huge file costs no more memory than a window. */
const MAX_TASK_EXTENTS = 1024;
/** A longer range is left to the manager, which spreads it over many tasks. Opening its file again costs little beside it. */
const MAX_CREDIT_BYTES = Number(process.env.T_MCB ?? 2 ** 20);
const OPTIONS: Record<StoreName, LoadCall["options"]> = {
  shared: { asksResidency: true, maxStartBytes: MAX_CREDIT_BYTES, inInodeOrder: !process.env.T_NOSORT },
  private: { takesDevices: true, stamps: true, settles: true },
};
const NEAR_READS = 256;
const SEEK_READS = 262_144;
/** How long a silent mount may hold up hints on other mounts, and how long its own are kept. */
const STALL_MS = { others: 1000, own: 60_000 };

/** Some reads and, once the pool has answered, what it found. */
export interface Lookup {
  readonly reads: Read[];
  readonly sentAtMs: number;
  loaded: Loaded | undefined;
  /** The next row to hand on, and its first extent. */
  row: number;
  extent: number;
  /** What it read on credit, and has not handed on. */
  owedPages: number;
  isWanted: boolean;
}

/** What the lookups need of their stream. */
export interface LookupHost {
  readonly credentials: Credentials;
  /** Nothing if its hints must all go through the manager. */
  credit(): Credit | undefined;
  wantsPositions(): boolean;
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
  private readonly pace = new LookupPace();

  constructor(private readonly host: LookupHost) {}

  get pending(): number {
    return this.backlog.count + this.queued;
  }

  get isActive(): boolean {
    return this.inFlight.size > 0 || this.scouts?.isActive === true;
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
    while (this.backlog.count > 0 && this.queued < maxQueued && this.tasks.length < MAX_QUEUED_TASKS) {
      const { tasks, rows } = this.pace.next(this.backlog.count, credit?.isOpen === true);
      if (this.inFlight.size >= tasks) return;
      if (this.gateFor(this.backlog.peek()).isJammed) {
        this.givenUp += this.nextReads(rows).length;
        continue;
      }
      const lentPages = credit?.borrow(Math.min(rows, this.backlog.count)) ?? 0;
      if (lentPages === WAIT) return;
      this.tasks.push(this.send(this.nextReads(rows), credit, lentPages));
    }
  }

  /** Hands on the next result in order. Returns false if it has not come. */
  admitNext(): boolean {
    const task = this.tasks.at(0);
    if (task?.loaded === undefined) return false;
    const read = task.reads[task.row];
    const resumeOffset = task.loaded.file(task.row, LoadedFile.resumeOffset);
    this.queued--;
    this.handOn(task, task.loaded);
    if (task.row === task.reads.length) this.tasks.shift();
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
    this.queued = 0;
  }

  private settle(task: Lookup): void {
    while (task.loaded !== undefined && task.owedPages > 0) this.handOn(task, task.loaded);
  }

  /** All on one mount, so that no read waits behind another mount's. */
  private nextReads(most: number): Read[] {
    const mounts = recentMounts();
    const reads = [this.backlog.shift()];
    const mountPoint = mountPointOf(reads[0].path, mounts);
    while (
      reads.length < most &&
      this.backlog.count > 0 &&
      mountPointOf(this.backlog.peek().path, mounts) === mountPoint
    ) {
      reads.push(this.backlog.shift());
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
      loaded: undefined,
      row: 0,
      extent: 0,
      owedPages: 0,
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
      asksPositions: host.wantsPositions(),
      watcher,
      watchAboveBytes: BLOCK_PAGES * PAGE_BYTES,
      creditPages: lentPages,
      timesDevice: credit?.isDeviceQuiet === true,
    };
    if (lentPages > 0) credit?.sent(reads.length);
    load(request, { purpose: "lookup", credentials: host.credentials, options }, (loaded) => {
      this.tasksOut--;
      this.inFlight.delete(task);
      task.loaded = loaded;
      task.owedPages = credit?.returned(loaded, lentPages) ?? 0;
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
    const { backlog, pending } = this;
    this.clear();
    this.inFlight.clear();
    for (const read of waiting) if (isElsewhere(read)) this.backlog.push(read);
    while (backlog.count > 0) {
      const read = backlog.shift();
      if (isElsewhere(read)) this.backlog.push(read);
    }
    this.givenUp += pending - this.pending;
    this.host.wake();
  }
}
