// Fetching on credit. The manager decides block by block, so it must first be told a file's size and residency, and the
// fetch then opens the file again. But while a list fits in buffers that no one values there is nothing to decide. So the
// manager lends such buffers in advance, and one task looks its files up and reads them at once. What the task read is
// entered in the books afterwards, and the rest of the loan goes back.

import { BLOCK_PAGES } from "../cache/block-table";
import { countBits } from "../cache/columns";
import type { Device } from "../cache/device";
import type { HintStream } from "../cache/hints/stream";
import type { CacheManager } from "../cache/manager";
import { AHEAD_SHARE } from "../cache/shares";
import { nowUs } from "../io/clock";
import type { Stores } from "../io/stores/stores";
import type { Loaded } from "../kernel/load";
import { LoadedExtent, LoadedFile, LoadSummary } from "../kernel/records";

/** A stream's loans together: enough to keep a fast device busy, and little enough that a hung mount leaves room. */
const MOST_OWED = { pages: 16_384, budgetShare: 1 / 8 };
/** A loan is this many times what its rows are likely to need, since sizes vary. What does not fit goes to the manager. */
const MARGIN = 2;
const FIRST_PAGES_PER_ROW = 8;
/** How many rows the mean size remembers. */
const MEMORY_ROWS = 256;
/** With fewer rows out, a task's wait shows the device's latency and not its time per read. */
const QUEUE_ROWS = 32;

export const WAIT = -1;

/** One stream's loans. */
export class Credit {
  /** Rows whose tasks have a loan and have not come back. */
  private rowsOut = 0;
  private owedPages = 0;
  /** Missing pages in the list so far, whether or not they were read on credit. */
  private listedPages = 0;
  private pagesPerRow = FIRST_PAGES_PER_ROW;
  private isRefused = false;

  constructor(
    private readonly manager: CacheManager,
    private readonly store: Stores,
    private readonly stream: HintStream,
  ) {}

  get isOpen(): boolean {
    return !this.isRefused;
  }

  /** Whether the device is so lightly loaded that a read would show its latency. */
  get isDeviceQuiet(): boolean {
    return this.rowsOut < QUEUE_ROWS && this.stream.lanes.every(({ device }) => device.inFlight === 0);
  }

  /** The stream has read all that it hinted, so what comes next is a new list. */
  renew(): void {
    this.listedPages = 0;
    this.isRefused = false;
  }

  /**
   * Pages for a task of `rows`; or `WAIT` until an earlier task is back; or 0. After one refusal the rest of the list is
   * refused too, or later hints would be fetched ahead of earlier ones.
   */
  borrow(rows: number): number {
    const { manager, stream } = this;
    const mostOwed = Math.min(MOST_OWED.pages, MOST_OWED.budgetShare * manager.capacityPages);
    const pages = Math.floor(Math.min(BLOCK_PAGES + MARGIN * rows * this.pagesPerRow, mostOwed));
    this.isRefused ||=
      stream.sweeps ||
      this.listedPages + this.owedPages + pages > AHEAD_SHARE * manager.capacityPages ||
      stream.lanes.some(({ device }) => device.isYielding(nowUs()) || !this.store.disks[device.id].keepsPages);
    const isOverdrawn = this.owedPages + pages > mostOwed;
    if (!this.isRefused && isOverdrawn && this.rowsOut > 0) return WAIT;
    this.isRefused ||= isOverdrawn || !manager.lend(stream, pages);
    if (this.isRefused) return 0;
    this.owedPages += pages;
    return pages;
  }

  sent(rows: number): void {
    this.rowsOut += rows;
  }

  /** A task is back. What it read stays owed until `repay`. Returns how many pages that is. */
  returned(loaded: Loaded, lentPages: number): number {
    let [missingPages, fetchedPages, reads] = [0, 0, 0];
    for (let at = 0; at < loaded.extentCount; at++) {
      const fetched = loaded.extent(at, LoadedExtent.fetched) | 0;
      missingPages += countBits(loaded.extent(at, LoadedExtent.missing) | 0);
      fetchedPages += countBits(fetched);
      if (fetched !== 0) reads++;
    }
    this.listedPages += missingPages;
    if (lentPages === 0) return 0;
    this.pagesPerRow += (fetchedPages - loaded.rows * this.pagesPerRow) / Math.max(MEMORY_ROWS, loaded.rows);
    if (reads > 0) this.measure(loaded, reads);
    this.rowsOut -= loaded.rows;
    this.repay(lentPages - fetchedPages);
    return fetchedPages;
  }

  repay(pages: number): void {
    this.owedPages -= pages;
    this.manager.repay(pages);
  }

  private measure(loaded: Loaded, reads: number): void {
    const device = this.deviceOf(loaded);
    const latencyUs = loaded.summary(LoadSummary.firstReadUs);
    const driverUs = loaded.summary(LoadSummary.cpuUs) / loaded.rows;
    device.observe({ latencyUs, driverUs, hitUs: loaded.summary(LoadSummary.hitUs) }, true);
    const queued = (this.rowsOut * reads) / loaded.rows + device.inFlight;
    if (queued >= QUEUE_ROWS) device.observeQueue(loaded.summary(LoadSummary.lastReadUs), queued);
  }

  private deviceOf(loaded: Loaded): Device {
    let row = 0;
    while (loaded.file(row, LoadedFile.extents) === 0) row++;
    return this.store.diskOf(loaded, row).device;
  }
}
