import type { Name } from "./names";
import { MAX_LISTED } from "./tuning";

/** A folder's files and subfolders, in the file system's order. A subfolder's name ends in a slash. */
export interface Listing {
  entries: { name: string; inode: number }[];
  fileSystem: number;
}

export const NO_ENTRIES: Listing = { entries: [], fileSystem: 0 };

/** The folders that one run's predictors have asked about. They do no I/O, so the run's owner lists what is wanted. */
export class Listings {
  private readonly known = new Map<Name, Listing | undefined>();
  private wanted: Name[] = [];
  private entries = 0;

  /** Nothing until it has been listed. */
  of(folder: Name): Listing | undefined {
    if (this.known.has(folder)) return this.known.get(folder);
    if (this.entries >= MAX_LISTED.perRun) return NO_ENTRIES;
    this.known.set(folder, undefined);
    this.wanted.push(folder);
    return undefined;
  }

  takeWanted(): Name[] {
    return this.wanted.splice(0);
  }

  add(folder: Name, listing: Listing): void {
    this.known.set(folder, listing);
    this.entries += listing.entries.length;
  }
}
