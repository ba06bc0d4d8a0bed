// Keeps track of the files in a folder that anyone may write to, at a cost that no writer can raise without bound.
//
// There is one inotify watch, on the folder. (chokidar adds one for each file and lists the folder at each change, so one
// user's files could use up the daemon's watches.) An event only says which name to look at, and `lstat` says what is there.
// When inotify's queue overflows, events are lost and Node does not say so. But the events that filled the queue do arrive,
// so after every so many events the whole folder is scanned.
//
//   events ─┐
//           ├─► names due ─► lstat, a batch at a time ─► listener
//   scan ───┘
import { type FSWatcher, type Stats, watch } from "node:fs";
import { lstat, opendir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { type BytePath, pathToBytes } from "../protocol/paths";
import { FOLDER_WATCH, HINT_FILE_REST } from "./tuning";

export interface FolderListener {
  /** The names that it takes to exist. A scan looks at these too, in case their removal was missed. */
  known(): Iterable<BytePath>;
  /** `status` is undefined if the file is gone. Without `hadEvent` it may not have changed. */
  found(name: BytePath, status: Stats | undefined, hadEvent: boolean): void;
  failed(error: unknown): void;
}

export class FolderWatch {
  private readonly watcher: FSWatcher | undefined;
  /** Names to look at, and whether each had an event. */
  private readonly due = new Map<BytePath, boolean>();
  private looking: Promise<void> | undefined;
  private eventsSinceScan = 0;
  private isScanDue = false;
  private isScanning = false;
  private isClosed = false;

  constructor(
    private readonly folder: BytePath,
    private readonly suffix: string,
    private readonly listener: FolderListener,
  ) {
    try {
      this.watcher = watch(pathToBytes(folder), "latin1", (_event, name) => this.changed((name ?? "") as BytePath));
      this.watcher.on("error", (error) => listener.failed(error));
    } catch (error) {
      listener.failed(error);
    }
  }

  /** Looks at every file, now or after the scan that is under way. */
  scan(): void {
    this.isScanDue = true;
    if (!this.isScanning) void this.scanWhileDue();
  }

  lookAgain(name: BytePath): void {
    void this.look(name, false);
  }

  close(): void {
    this.isClosed = true;
    this.watcher?.close();
  }

  private changed(name: BytePath): void {
    const isFlooded = this.due.size >= FOLDER_WATCH.mostDue;
    if (++this.eventsSinceScan >= FOLDER_WATCH.eventsPerScan || isFlooded) this.scan();
    if (name.endsWith(this.suffix) && !isFlooded) void this.look(name, true);
  }

  /** Resolves when the batch that is under way has ended. */
  private look(name: BytePath, hadEvent: boolean): Promise<void> {
    this.due.set(name, hadEvent || this.due.get(name) === true);
    this.looking ??= this.lookAtBatch();
    return this.looking;
  }

  /** One batch runs at a time, so an older answer about a name never follows a newer one. */
  private async lookAtBatch(): Promise<void> {
    const batch: [BytePath, boolean][] = [];
    for (const entry of this.due) if (batch.push(entry) >= FOLDER_WATCH.batch) break;
    for (const [name] of batch) this.due.delete(name);
    const statusOf = (name: BytePath): Promise<Stats | undefined> =>
      lstat(pathToBytes(`${this.folder}/${name}` as BytePath)).catch(() => undefined);
    const statuses = await Promise.all(batch.map(([name]) => statusOf(name)));
    if (this.isClosed) return;
    for (const [at, [name, hadEvent]] of batch.entries()) this.listener.found(name, statuses[at], hadEvent);
    this.looking = this.due.size > 0 ? this.lookAtBatch() : undefined;
  }

  private async scanWhileDue(): Promise<void> {
    this.isScanning = true;
    while (this.isScanDue && !this.isClosed) {
      const startedMs = performance.now();
      this.isScanDue = false;
      this.eventsSinceScan = 0;
      await this.scanOnce().catch((error) => this.listener.failed(error));
      const restMs = Math.max(HINT_FILE_REST.leastMs, HINT_FILE_REST.factor * (performance.now() - startedMs));
      await sleep(Math.min(restMs, FOLDER_WATCH.mostRestMs), undefined, { ref: false });
    }
    this.isScanning = false;
  }

  /** It adds a batch of names at a time, so events never wait behind a whole folder. */
  private async scanOnce(): Promise<void> {
    const unseen = new Set(this.listener.known());
    const add = async (name: BytePath): Promise<void> => {
      const batchEnded = this.look(name, false);
      if (this.due.size >= FOLDER_WATCH.batch) await batchEnded;
    };
    for await (const { name } of await opendir(pathToBytes(this.folder), { encoding: "latin1" })) {
      if (this.isClosed) return;
      unseen.delete(name as BytePath);
      if (name.endsWith(this.suffix)) await add(name as BytePath);
    }
    for (const name of unseen) await add(name);
  }
}
