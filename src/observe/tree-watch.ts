import { readdir } from "node:fs/promises";
import { constants } from "node:os";
import { observer } from "../kernel/observer";
import { type BytePath, pathToBytes } from "../protocol/paths";
import { MAX_FOLDERS } from "./tuning";

/** Puts an inotify watch on every folder of a tree, nearest the top first. Links are not followed. */
export class TreeWatch {
  /** Folders, and so trees, left out for lack of watches. */
  unwatched = 0;
  stopped = false;

  constructor(private readonly isExcluded: (folder: BytePath) => boolean) {}

  /** Walks the tree only if its top was not watched yet. After a change of mounts, most trees are as they were. */
  async addUnlessWatched(top: BytePath): Promise<void> {
    const before = observer.watchedFolders();
    if (observer.watch(top) !== 0 || observer.watchedFolders() !== before) await this.add(top);
  }

  async add(top: BytePath): Promise<void> {
    for (let level = [top]; level.length > 0; )
      level = (await Promise.all(level.map((folder) => this.watch(folder)))).flat();
  }

  /** Returns its subfolders. The watch comes first, so that none made meanwhile is missed. */
  private async watch(folder: BytePath): Promise<BytePath[]> {
    if (this.stopped || this.isExcluded(folder)) return [];
    const errno = observer.watchedFolders() >= MAX_FOLDERS ? constants.errno.ENOSPC : observer.watch(folder);
    if (errno === constants.errno.ENOSPC) this.unwatched++;
    if (errno !== 0) return [];
    const entries = await readdir(pathToBytes(folder), { withFileTypes: true, encoding: "latin1" }).catch(() => []);
    return entries.filter((entry) => entry.isDirectory()).map(({ name }) => `${folder}${name}/` as BytePath);
  }
}
