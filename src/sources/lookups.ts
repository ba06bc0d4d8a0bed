import type { Credentials } from "../io/addon";
import { type Gate, gateFor } from "../io/gates";
import { mountPointOf, recentMounts } from "../io/mounts";
import { type Resolved, resolve } from "../io/resolve";
import { BOUNDS } from "../protocol/limits";
import type { Read, StoreName } from "../protocol/requests";
import { Backlog } from "./backlog";
import { Scouts } from "./scouts";

/** Cached lookups are pure processor time, which the reader wants too. */
const WARM = { tasks: 1, paths: 128 };
const COLD = { tasks: BOUNDS.lookupTasksPerStream / 2, paths: 32 };
/** A short list is wanted soon, so it is spread over more threads. */
const COLD_AND_SHORT = { tasks: BOUNDS.lookupTasksPerStream, paths: 4 };
const SHORT_READS = 1024;
const UNKNOWN = { tasks: 8, paths: 2 };
/** First lookups that have not come back by now are waiting for a device. */
const COLD_AFTER_MS = 2;
const COLD_FOR_TASKS = 16;
const MAX_TASK_READS = 512;
const MAX_QUEUED_TASKS = 64;
const NEAR_READS = 256;
const SEEK_READS = 262_144;
/** How long a silent mount may hold up hints on other mounts, and how long its own are kept. */
const STALL_MS = { others: 1000, own: 60_000 };

interface Task {
  reads: Read[];
  results: Resolved[] | undefined;
  next: number;
  sentAtMs: number;
}

/**
 * Turns a stream's hints into extents. Most of a small file's cost is its path lookup and inode
 * read, so many run at once; their results are handed on in the order of the hints.
 */
export class Lookups {
  /** Reads that have left the backlog and not been taken. */
  queued = 0;
  store: StoreName = "shared";
  /** Reads that were dropped because their mount did not answer. */
  givenUp = 0;
  /** Tasks in the pool, whether or not they are still wanted. */
  tasksOut = 0;

  private readonly inFlight = new Set<Task>();
  private watchdog: NodeJS.Timeout | undefined;
  private watcher = -1;
  private scouts: Scouts | undefined;
  private backlog = new Backlog();
  private tasks: Task[] = [];
  private firstWait: NodeJS.Timeout | undefined;
  private tasksSinceWait: number | undefined;

  constructor(
    private readonly credentials: Credentials,
    private readonly onResults: () => void,
  ) {}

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
    this.scouts ??= new Scouts(this.credentials, "rest", this.onResults);
  }

  /** The hints are guesses, which are not worth looking up while all seems cached. */
  guess(): void {
    this.scouts = new Scouts(this.credentials, "stop", this.onResults);
  }

  add(reads: readonly Read[]): void {
    this.scouts?.add(reads);
    for (const read of reads) this.backlog.push(read);
  }

  clear(): void {
    this.scouts?.clear();
    this.backlog = new Backlog();
    this.tasks = [];
    this.queued = 0;
  }

  /** Starts lookups while fewer than `maxQueued` reads are waiting to be taken. */
  start(maxQueued: number): void {
    if (this.isHeldBack) return;
    const pace = this.pace();
    while (this.backlog.count > 0 && this.queued < maxQueued && this.tasks.length < MAX_QUEUED_TASKS) {
      if (this.inFlight.size >= pace.tasks) return;
      const reads = this.nextReads(pace.paths);
      if (this.gateFor(reads[0]).isJammed) this.givenUp += reads.length;
      else this.tasks.push(this.send(reads));
    }
  }

  /** The next result in order, if it has come. */
  take(): Resolved | undefined {
    const task = this.tasks.at(0);
    if (task?.results === undefined) return undefined;
    const result = task.results[task.next++];
    if (task.next === task.reads.length) this.tasks.shift();
    this.queued--;
    const { read, resumeOffset } = result;
    if (resumeOffset >= 0) {
      const length = read.offset + read.length - resumeOffset;
      this.tasks.unshift(this.send([{ ...read, offset: resumeOffset, length }]));
    }
    return result;
  }

  /** Whether a `wanted` read is among the next few to be taken. */
  isNear(wanted: (read: Read) => boolean): boolean {
    let left = NEAR_READS;
    for (const { reads, next } of this.tasks) {
      for (let at = next; at < reads.length && left > 0; at++, left--) if (wanted(reads[at])) return true;
    }
    return this.backlog.indexOf(wanted, left) >= 0;
  }

  /** Drops what comes before the first `wanted` read. Returns how many that was, or -1 if there is none near. */
  seek(wanted: (read: Read) => boolean): number {
    if (this.tasks.some((task) => task.reads.slice(task.next).some(wanted))) return 0;
    const index = this.backlog.indexOf(wanted, SEEK_READS);
    if (index < 0) return -1;
    const dropped = this.queued + index;
    this.tasks = [];
    this.queued = 0;
    for (let left = index; left > 0; left--) this.backlog.shift();
    return dropped;
  }

  private assumeCold(): void {
    this.tasksSinceWait ??= 0;
    this.onResults();
  }

  private pace(): { tasks: number; paths: number } {
    if (this.tasksSinceWait === undefined) return UNKNOWN;
    if (this.tasksSinceWait >= COLD_FOR_TASKS) return WARM;
    return this.backlog.count < SHORT_READS ? COLD_AND_SHORT : COLD;
  }

  /** All on one mount, so that no read waits behind another mount's. */
  private nextReads(maxPaths: number): Read[] {
    const mounts = recentMounts();
    const reads = [this.backlog.shift()];
    const mountPoint = mountPointOf(reads[0].path, mounts);
    for (let paths = 1; paths < maxPaths && reads.length < MAX_TASK_READS && this.backlog.count > 0; ) {
      const { path } = this.backlog.peek();
      if (mountPointOf(path, mounts) !== mountPoint) break;
      if (path !== reads[reads.length - 1].path) paths++;
      reads.push(this.backlog.shift());
    }
    return reads;
  }

  private gateFor({ path }: Read): Gate {
    return gateFor(this.store === "private" ? "resolvePrivate" : "resolve", this.credentials.uid, path);
  }

  private send(reads: Read[]): Task {
    const task: Task = { reads, results: undefined, next: 0, sentAtMs: performance.now() };
    resolve(reads, this.credentials, this.store, this.watcher, (results, waited) => {
      this.tasksOut--;
      this.inFlight.delete(task);
      this.tasksSinceWait = waited ? 0 : (this.tasksSinceWait ?? COLD_FOR_TASKS) + 1;
      task.results = results;
      this.scouts?.finished(results, waited);
      this.onResults();
    });
    // Replies that are due with the timer come before an immediate.
    this.firstWait ??= setTimeout(() => setImmediate(() => this.assumeCold()), COLD_AFTER_MS);
    this.watchdog ??= setTimeout(() => this.checkStall(), STALL_MS.others).unref();
    this.tasksOut++;
    this.inFlight.add(task);
    this.queued += reads.length;
    return task;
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
    const waiting = this.tasks.flatMap(({ reads, next }) => reads.slice(next));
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
    this.onResults();
  }
}
