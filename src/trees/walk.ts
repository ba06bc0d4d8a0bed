import { constants } from "node:os";
import type { PathFilter } from "../formats/path-filter";
import type { Credentials } from "../kernel/addon";
import { EntryKind, type Listed, list } from "../kernel/folders";
import { asFolder, type BytePath } from "../protocol/paths";
import { LISTED_PER_TASK } from "./tuning";

export interface WalkOptions {
  follow: boolean;
  oneFileSystem: boolean;
  filter: PathFilter;
}

export interface WalkListener {
  /** `isNamed`: the caller gave this very path. */
  file(path: BytePath, isNamed: boolean): void;
  failed(path: BytePath, errno: number, isNamed: boolean): void;
  /** A link, socket, FIFO or device inside a tree. */
  passedOver(): void;
}

interface Folder {
  path: BytePath;
  /** The length of the path's prefix before the tree's own name, which globs do not match. */
  above: number;
  /** That of the tree's top; unknown for the top itself, which may turn out to be a file. */
  fileSystem: number | undefined;
}

/** Finds the files of trees, many folders at a time. Each folder is entered once, so links cannot loop. */
export class Walk {
  folders = 0;
  private readonly named: Folder[] = [];
  private readonly found: Folder[] = [];
  private readonly entered = new Set<number>();

  constructor(
    private readonly credentials: Credentials,
    private readonly options: WalkOptions,
    private readonly listener: WalkListener,
  ) {}

  get waiting(): number {
    return this.named.length + this.found.length;
  }

  add(path: BytePath): void {
    this.named.push({ path, above: path.replace(/\/+$/, "").lastIndexOf("/") + 1 || 1, fileSystem: undefined });
  }

  /** Lists some of what is waiting. `spare` is how many more tasks could start now. */
  step(spare: number, done: () => void): void {
    const [queue, most] =
      this.found.length > 0 ? [this.found, LISTED_PER_TASK.folders] : [this.named, LISTED_PER_TASK.named];
    const batch = queue.splice(0, Math.min(most, Math.ceil(queue.length / spare)));
    list(
      batch.map(({ path }) => path),
      this.credentials,
      { followsLinks: this.options.follow },
      (results) => {
        for (const [at, folder] of batch.entries()) this.listed(folder, results[at]);
        done();
      },
    );
  }

  private listed(folder: Folder, { errno, identity, fileSystem, entries }: Listed): void {
    const { listener, options } = this;
    const { path, above } = folder;
    const isNamed = folder.fileSystem === undefined;
    if (errno === constants.errno.ENOTDIR && isNamed) {
      if (options.filter.accepts(path, above)) listener.file(path, true);
      return;
    }
    if (errno !== 0) listener.failed(path, errno, isNamed);
    if (identity === 0 || this.entered.has(identity)) return;
    if (options.oneFileSystem && !isNamed && fileSystem !== folder.fileSystem) return;
    this.entered.add(identity);
    this.folders++;
    const prefix = asFolder(path);
    // Inode order is the best guess at the order on the disk.
    for (const { name, kind } of entries.sort((a, b) => a.inode - b.inode)) {
      const inside = (prefix + name) as BytePath;
      if (kind === EntryKind.Other) listener.passedOver();
      else if (kind === EntryKind.File) {
        if (options.filter.accepts(inside, above)) listener.file(inside, false);
      } else if (!options.filter.excludesAllIn(inside, above)) {
        this.found.push({ path: inside, above, fileSystem: folder.fileSystem ?? fileSystem });
      }
    }
  }
}
