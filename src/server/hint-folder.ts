import { chmodSync, mkdirSync, realpathSync, type Stats } from "node:fs";
import { canActAs } from "../kernel/addon";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import { type BytePath, pathFromText } from "../protocol/paths";
import { FolderWatch } from "./folder-watch";
import { HintFile, type HintFileHost } from "./hint-file";
import type { HintQueues } from "./hint-queues";
import { SECOND_NAME, WARN_EVERY_MS } from "./tuning";

const SUFFIX = ".hints";
/** As /tmp, except that no one may list it. */
const SHARED_MODE = 0o1733;

/** Anyone may be able to link to another's file, so files with several names are charged to no user, but to this account. */
const LINKED = -1;

interface Entry {
  readonly file: HintFile;
  readonly account: number;
  /** Changes when the file does. */
  state: string;
  recheck?: NodeJS.Timeout;
}

/** The `*.hints` files of one folder, each prefetched with its owner's rights and counted against its owner's quota. */
export class HintFolder implements HintFileHost {
  readonly folder: BytePath;
  refusals = 0;
  private readonly entries = new Map<BytePath, Entry>();
  private readonly filesByAccount = new Map<number, number>();
  /** Those with files over their quota. The names are not kept, so the folder is scanned when there is room again. */
  private readonly overQuota = new Set<number>();
  private readonly watch: FolderWatch;
  private warnedAtMs = Number.NEGATIVE_INFINITY;

  private constructor(
    path: string,
    readonly hintQueues: HintQueues,
    private readonly warn: (message: string) => void,
  ) {
    this.folder = pathFromText(path);
    this.watch = new FolderWatch(this.folder, SUFFIX, {
      known: () => this.entries.keys(),
      found: (name, status, hadEvent) => this.found(name, status, hadEvent),
      failed: (error) => this.refused(0, `the folder cannot be watched: ${causeOf(error)}`),
    });
    this.watch.scan();
  }

  /** A folder that exists keeps its mode. */
  static async open(path: string, hintQueues: HintQueues, warn: (message: string) => void): Promise<HintFolder> {
    try {
      if (mkdirSync(path, { recursive: true }) !== undefined)
        chmodSync(path, canActAs((process.geteuid?.() ?? 0) + 1) ? SHARED_MODE : 0o700);
      return new HintFolder(realpathSync(path), hintQueues, warn);
    } catch (error) {
      throw new PrefetchdError("failed", `cannot use the hint folder ${path}: ${causeOf(error)}`);
    }
  }

  get count(): number {
    return this.entries.size;
  }

  readonly refused = (uid: number, message: string): void => {
    this.refusals++;
    this.skipped(uid, message);
  };

  readonly skipped = (uid: number, message: string): void => {
    if (performance.now() - this.warnedAtMs < WARN_EVERY_MS) return;
    this.warnedAtMs = performance.now();
    this.warn(`a hint file of user ${uid} was not used in full: ${message}`);
  };

  close(): void {
    this.watch.close();
    for (const { file } of this.entries.values()) file.close();
  }

  private found(name: BytePath, status: Stats | undefined, hadEvent: boolean): void {
    const account = status?.isFile() && status.nlink > 1 ? LINKED : status?.uid;
    if (this.entries.get(name)?.account !== account) this.remove(name);
    if (status === undefined || account === undefined) return;
    const entry = this.entries.get(name) ?? this.add(name, account, status.uid);
    if (entry === undefined) return;
    const state = `${status.ino} ${status.ctimeMs} ${status.size}`;
    if (hadEvent || state !== entry.state) entry.file.changed();
    entry.state = state;
    // A file may be put in place with `ln` and then `rm`, and the folder gets no event when the other name goes.
    if (account === LINKED && Math.abs(Date.now() - status.ctimeMs) < SECOND_NAME.forMs) {
      clearTimeout(entry.recheck);
      entry.recheck = setTimeout(() => this.watch.lookAgain(name), SECOND_NAME.everyMs).unref();
    }
  }

  private add(name: BytePath, account: number, uid: number): Entry | undefined {
    const files = this.filesByAccount.get(account) ?? 0;
    if (files >= LIMITS.hintFiles) {
      this.overQuota.add(account);
      this.refused(uid, `a user may have ${LIMITS.hintFiles} of them (over_limit)`);
      return undefined;
    }
    const entry = { file: new HintFile(`${this.folder}/${name}` as BytePath, this), account, state: "" };
    this.filesByAccount.set(account, files + 1);
    this.entries.set(name, entry);
    return entry;
  }

  private remove(name: BytePath): void {
    const entry = this.entries.get(name);
    if (entry === undefined) return;
    entry.file.close();
    this.entries.delete(name);
    this.filesByAccount.set(entry.account, (this.filesByAccount.get(entry.account) as number) - 1);
    if (this.overQuota.delete(entry.account)) this.watch.scan();
  }
}
