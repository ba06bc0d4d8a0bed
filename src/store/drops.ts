import { BLOCK_PAGES } from "../cache/block-table";
import { lowestBit } from "../cache/columns";
import { type Credentials, PAGE_BYTES, submit } from "../kernel/addon";
import type { BytePath } from "../protocol/paths";
import type { KnownFile } from "./file-table";

interface Run {
  path: BytePath;
  identity: number;
  version: number;
  firstPage: number;
  endPage: number;
}

/** One device's evictions from the page cache, on their way to the kernel. */
export class Drops {
  private readonly waiting = new Map<Credentials, Run[]>();
  /** How many runs are waiting or under way, by `spanKey`. */
  private readonly pending = new Map<number, number>();

  constructor(private readonly onDropped: () => void) {}

  get isBusy(): boolean {
    return this.pending.size > 0;
  }

  /** Whether a drop could yet undo a fetch of the block that has this page. */
  threatens({ identity }: KnownFile, page: number): boolean {
    return this.pending.has(spanKey(identity, page));
  }

  /** `mask` has a bit for each page from `blockPage` on. */
  add({ credentials, path, identity }: KnownFile, version: number, blockPage: number, mask: number): void {
    const runs = this.waiting.get(credentials) ?? [];
    for (let rest = mask | 0; rest !== 0; ) {
      const first = lowestBit(rest);
      // Adding its lowest bit to a run of ones carries into the bit just after it.
      const carried = (rest + (1 << first)) | 0;
      const end = carried === 0 ? BLOCK_PAGES : lowestBit(carried);
      runs.push({ path, identity, version, firstPage: blockPage + first, endPage: blockPage + end });
      this.count(spanKey(identity, blockPage), 1);
      this.waiting.set(credentials, runs);
      rest &= carried;
    }
  }

  submit(): void {
    for (const [credentials, runs] of this.waiting) {
      const joined = joinNeighbours(runs);
      const paths = joined.map(({ path }) => path);
      const rows = joined.flatMap(({ firstPage, endPage, identity, version }) => [
        firstPage * PAGE_BYTES,
        (endPage - firstPage) * PAGE_BYTES,
        identity,
        version,
      ]);
      submit({ operation: "drop", credentials, paths, rows, urgent: true }, () => {
        for (const { identity, firstPage } of runs) this.count(spanKey(identity, firstPage), -1);
        this.onDropped();
      });
    }
    this.waiting.clear();
  }

  private count(key: number, change: number): void {
    const count = (this.pending.get(key) ?? 0) + change;
    if (count === 0) this.pending.delete(key);
    else this.pending.set(key, count);
  }
}

/** Identities are hashes, so two spans seldom share a key, and then a fetch only waits a moment for nothing. */
function spanKey(identity: number, page: number): number {
  return identity - Math.floor(page / BLOCK_PAGES);
}

/** The kernel keeps a large folio that a range covers only in part, so neighbours go in one call. */
function joinNeighbours(runs: readonly Run[]): Run[] {
  const joined: Run[] = [];
  const ordered = runs.toSorted((a, b) => (a.path === b.path ? a.firstPage - b.firstPage : a.path < b.path ? -1 : 1));
  for (const run of ordered) {
    const last = joined.at(-1);
    const continues = last?.identity === run.identity && last.version === run.version && last.endPage === run.firstPage;
    if (continues) last.endPage = run.endPage;
    else joined.push({ ...run });
  }
  return joined;
}
