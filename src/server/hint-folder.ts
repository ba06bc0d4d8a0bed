import { once } from "node:events";
import { chmodSync, mkdirSync, realpathSync } from "node:fs";
import { basename, join } from "node:path";
import { type FSWatcher, watch } from "chokidar";
import { canActAs } from "../kernel/addon";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import { type BytePath, pathFromText } from "../protocol/paths";
import { HintFile, type HintFileHost } from "./hint-file";
import type { HintQueues } from "./hint-queues";
import { WARN_EVERY_MS } from "./tuning";

const SUFFIX = ".hints";
/** As /tmp, except that no one may list it. */
const SHARED_MODE = 0o1733;

/** The `*.hints` files of one folder, each prefetched with its owner's rights. */
export class HintFolder implements HintFileHost {
  readonly folder: BytePath;
  refusals = 0;
  private readonly files = new Map<string, HintFile>();
  private readonly watcher: FSWatcher;
  private warnedAtMs = Number.NEGATIVE_INFINITY;

  private constructor(
    private readonly path: string,
    readonly hintQueues: HintQueues,
    private readonly warn: (message: string) => void,
  ) {
    this.folder = pathFromText(path);
    const ignored = (name: string): boolean => name !== path && !name.endsWith(SUFFIX);
    this.watcher = watch(path, {
      depth: 0,
      followSymlinks: false,
      atomic: false,
      ignored,
      ignorePermissionErrors: true,
    })
      .on("all", (_event, name) => this.changed(name))
      // chokidar drops a change that comes within 50 ms of another, and says nothing of chmod.
      .on("raw", (_event, name) => this.changed(name ?? ""))
      .on("error", (error) => this.refused(0, `the folder cannot be watched: ${causeOf(error)}`));
  }

  /** A folder that exists keeps its mode. */
  static async open(path: string, hintQueues: HintQueues, warn: (message: string) => void): Promise<HintFolder> {
    try {
      if (mkdirSync(path, { recursive: true }) !== undefined)
        chmodSync(path, canActAs((process.geteuid?.() ?? 0) + 1) ? SHARED_MODE : 0o700);
      const folder = new HintFolder(realpathSync(path), hintQueues, warn);
      await once(folder.watcher, "ready").catch(() => {});
      return folder;
    } catch (error) {
      throw new PrefetchdError("failed", `cannot use the hint folder ${path}: ${causeOf(error)}`);
    }
  }

  get count(): number {
    return this.files.size;
  }

  readonly refused = (uid: number, message: string): void => {
    this.refusals++;
    if (performance.now() - this.warnedAtMs < WARN_EVERY_MS) return;
    this.warnedAtMs = performance.now();
    this.warn(`a hint file of user ${uid} was not used in full: ${message}`);
  };

  close(): Promise<void> {
    for (const file of this.files.values()) file.close();
    return this.watcher.close();
  }

  private changed(path: string): void {
    const name = basename(path);
    if (!name.endsWith(SUFFIX) || path === this.path) return;
    if (!this.files.has(name) && this.files.size >= LIMITS.hintFiles) {
      this.refused(0, `the folder has over ${LIMITS.hintFiles} of them (over_limit)`);
      return;
    }
    const gone = (): void => {
      file.close();
      this.files.delete(name);
    };
    const file: HintFile = this.files.get(name) ?? new HintFile(pathFromText(join(this.path, name)), this, gone);
    this.files.set(name, file);
    file.changed();
  }
}
