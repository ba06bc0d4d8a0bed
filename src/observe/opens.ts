import { getSystemErrorName } from "node:util";
import type { PathFilter } from "../formats/path-filter";
import { mountsFor, readMounts, realFolder } from "../kernel/mounts";
import { FileEventKind, type FileEventListener, observer } from "../kernel/observer";
import { PrefetchdError } from "../protocol/errors";
import type { BytePath } from "../protocol/paths";
import type { ObserverStatus } from "../protocol/status";
import { TreeWatch } from "./tree-watch";
import { STORM } from "./tuning";

export type ObserverChoice = "auto" | "fanotify" | "inotify" | "off";

export interface OpenListener {
  /** `pid` is 0 when it is not known. Returns whether the open taught anything. */
  opened(pid: number, path: BytePath, executed: boolean): boolean;
  /** Comes before the open that made the file. */
  created?(pid: number, path: BytePath): void;
  exited(pid: number): void;
  /** Some opens went unseen. */
  interrupted(): void;
  batchEnded(): void;
}

/** What `status` says of each observer. */
const COSTS = {
  fanotify: "sees every open and its process",
  inotify:
    "no privilege for fanotify: programs are told apart only under prefetchd run, directory listings are not learned, and each folder takes a watch",
  off: "nothing is learned",
};

const NOTHING_MARKED = "no file system under the watched folders could be marked, so nothing is learned";

/** The stream of opens under some folders: by fanotify where we may, else by inotify. */
export class Opens implements FileEventListener {
  kind: keyof typeof COSTS = "off";
  /** Each ends in a slash. */
  roots: readonly BytePath[] = [];

  /** Why it is off, if that was not asked for. */
  failure: string | undefined;
  private readonly trees: TreeWatch;
  private readonly counts = { events: 0, overflows: 0, pauses: 0 };
  private marked = { good: 0, failed: 0 };
  private storm = { opens: 0, sinceMs: 0 };
  private learnedInBatch = false;
  private blocksRead = 0;
  private lastLearnedMs = 0;
  private muted: NodeJS.Timeout | undefined;

  /** `mayPause`: whether a cached workload may be left unobserved for a while. */
  constructor(
    private readonly filter: PathFilter,
    private readonly listener: OpenListener,
    private readonly mayPause: boolean,
  ) {
    this.trees = new TreeWatch((folder) => filter.excludesAllIn(folder));
  }

  /** Resolves when every folder is watched. Each observer has its own `roots`, because inotify needs a watch for each folder. */
  start(choice: ObserverChoice, roots: Record<"fanotify" | "inotify", readonly string[]>): Promise<unknown> {
    if (choice === "off") return Promise.resolve();
    let errno = 0;
    for (const kind of choice === "auto" ? (["fanotify", "inotify"] as const) : [choice]) {
      this.roots = roots[kind].map(realFolder);
      errno = observer.start(kind, this.roots, this);
      if (errno !== 0) continue;
      this.kind = kind;
      const watched = this.watchMounts();
      // In a user namespace fanotify starts, and may then mark nothing.
      if (kind === "inotify" || choice !== "auto" || this.marked.good > 0) return watched;
    }
    observer.stop();
    this.kind = "off";
    if (choice === "auto") {
      this.failure = `neither fanotify nor inotify can be used (${getSystemErrorName(-errno)}), so nothing is learned`;
      return Promise.resolve();
    }
    const hint = choice === "fanotify" ? "; it needs CAP_SYS_ADMIN" : "; see fs.inotify.max_user_instances";
    throw new PrefetchdError("failed", `cannot observe opens with ${choice}: ${getSystemErrorName(-errno)}${hint}`);
  }

  stop(): void {
    if (this.kind === "off") return;
    observer.flush();
    observer.stop();
    this.trees.stopped = true;
    clearTimeout(this.muted);
  }

  status(): ObserverStatus {
    const { kind, marked, trees, counts } = this;
    const [watched, unwatched] =
      kind === "inotify" ? [observer.watchedFolders(), trees.unwatched] : [marked.good, marked.failed];
    const cost = kind === "fanotify" && watched === 0 ? NOTHING_MARKED : COSTS[kind];
    return { kind, cost: this.failure ?? cost, watched, unwatched, ...counts };
  }

  onEvent(kind: FileEventKind, pid: number, path: BytePath): void {
    switch (kind) {
      case FileEventKind.Exit:
        this.listener.exited(pid);
        break;
      case FileEventKind.Create:
        if (this.filter.accepts(path)) this.listener.created?.(pid, path);
        break;
      case FileEventKind.NewFolder:
        void this.trees.add(path);
        break;
      case FileEventKind.Mounts:
        void this.watchMounts();
        break;
      case FileEventKind.Overflow:
        this.counts.overflows++;
        this.listener.interrupted();
        break;
      case FileEventKind.Irrelevant:
        this.storm.opens += pid;
        break;
      default:
        this.counts.events++;
        if (kind === FileEventKind.Execute) this.unmute();
        if (this.filter.accepts(path) && this.listener.opened(pid, path, kind === FileEventKind.Execute))
          this.learnedInBatch = true;
        else this.storm.opens++;
    }
  }

  batchEnded(): void {
    const nowMs = performance.now();
    if (this.learnedInBatch) this.lastLearnedMs = nowMs;
    this.learnedInBatch = false;
    const isStorm = this.storm.opens >= STORM.opens * Math.max(1, (nowMs - this.storm.sinceMs) / STORM.withinMs);
    if (isStorm && !this.hasReadSinceLastAsked() && nowMs - this.lastLearnedMs > STORM.afterLearningMs) this.mute();
    if (isStorm || nowMs - this.storm.sinceMs > STORM.withinMs) this.storm = { opens: 0, sinceMs: nowMs };
    this.listener.batchEnded();
  }

  /** Whether we have read from a device. A cold program that is prefetched well opens files as fast as a cached one. */
  private hasReadSinceLastAsked(): boolean {
    const before = this.blocksRead;
    this.blocksRead = process.resourceUsage().fsRead;
    return this.blocksRead !== before;
  }

  private mute(): void {
    if (!this.mayPause || this.kind !== "fanotify" || this.muted !== undefined) return;
    observer.mute(true);
    this.counts.pauses++;
    this.muted = setTimeout(() => this.unmute(), STORM.muteMs);
    this.listener.interrupted();
  }

  /** Ends a pause, and keeps the opens so far from starting another. */
  stayAwake(): void {
    this.lastLearnedMs = performance.now();
    this.unmute();
  }

  unmute(): void {
    if (this.muted === undefined) return;
    clearTimeout(this.muted);
    this.muted = undefined;
    observer.mute(false);
    this.listener.interrupted();
  }

  /** An unmount and a mount can come as one notice, so everything is watched anew. */
  private watchMounts(): Promise<unknown> {
    const points = mountsFor(this.roots, readMounts());
    if (this.kind === "fanotify") {
      const good = points.filter((point) => observer.watch(point) === 0).length;
      this.marked = { good, failed: points.length - good };
      return Promise.resolve();
    }
    const tops = new Set([
      ...this.roots,
      ...points.filter((point) => this.roots.some((root) => point.startsWith(root))),
    ]);
    return Promise.all([...tops].map((top) => this.trees.addUnlessWatched(top)));
  }
}
