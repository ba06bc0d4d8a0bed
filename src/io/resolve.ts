import type { Read, StoreName } from "../protocol/requests";
import { type Credentials, ownPeer, submit } from "./addon";
import { nowUs } from "./clock";

const HEADER_WIDTH = 8;
export const EXTENT_WIDTH = 4;
/** In place of a watch: the file is small and cached, and the next watch speaks for it. */
export const IMPLIED_WATCH = -2;

/** What the file system said of one read. */
export interface Resolved {
  read: Read;
  /** What it says of residency is no older than this. */
  probedAtUs: number;
  /** 0, or why the file could not be opened. */
  errno: number;
  identity: number;
  deviceNumber: number;
  sizeBytes: number;
  /** Its inotify watch, `IMPLIED_WATCH` or -1. */
  watch: number;
  /** Where a long range was cut short, or -1. */
  resumeOffset: number;
  /** For the private store: see native/stamp.h. */
  stamp: number;
  /** For each: first page, pages, whether any is missing, position on the device. */
  extents: Float64Array;
}

export function isAnyMissing({ extents }: Resolved): boolean {
  return extents.some((value, at) => at % EXTENT_WIDTH === 2 && value !== 0);
}

let filesMayBeOpen = false;

/** Closes the files that lookups left open for their fetches. */
export function releaseFiles(): void {
  if (!filesMayBeOpen) return;
  filesMayBeOpen = false;
  submit({ operation: "release", credentials: ownPeer().credentials, paths: [], rows: [], argument: 0 }, () => {});
}

/** Looks up reads with a user's rights. `waited`: the lookups went to a device, so more at once would help. */
export function resolve(
  reads: readonly Read[],
  credentials: Credentials,
  store: StoreName,
  watcher: number,
  done: (results: Resolved[], waited: boolean) => void,
): void {
  const rows: number[] = [];
  for (const { offset, length } of reads) rows.push(offset, length);
  const paths = reads.map((read) => read.path);
  const probedAtUs = nowUs();
  submit(
    { operation: store === "private" ? "resolvePrivate" : "resolve", credentials, paths, rows, argument: watcher },
    (numbers) => {
      filesMayBeOpen = true;
      let end = 1;
      const results = reads.map((read): Resolved => {
        const at = end;
        end += HEADER_WIDTH + EXTENT_WIDTH * numbers[at + 7];
        return {
          read,
          probedAtUs,
          errno: numbers[at],
          identity: numbers[at + 1],
          deviceNumber: numbers[at + 2],
          sizeBytes: numbers[at + 3],
          watch: numbers[at + 4],
          resumeOffset: numbers[at + 5],
          stamp: numbers[at + 6],
          extents: numbers.subarray(at + HEADER_WIDTH, end),
        };
      });
      done(results, numbers[0] !== 0);
    },
  );
}
