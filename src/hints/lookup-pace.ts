import { availableParallelism } from "node:os";
import type { Loaded } from "../kernel/load";
import { LoadSummary } from "../kernel/records";

/** How many tasks a stream may have in the pool, and how many rows each takes. */
export interface Pace {
  tasks: number;
  rows: number;
}

/** Cached lookups are pure processor time, which the reader wants too. */
const WARM: Pace = { tasks: 1, rows: 128 };
const UNKNOWN: Pace = { tasks: 8, rows: 2 };
const COLD_FOR_TASKS = 16;
const TASKS = { least: 3, most: 64 };
const ROWS = { least: 4, most: 128 };
/** A task's reads start when its last lookup has ended, so it is made about this many sleeps long. */
const SLEEPS_PER_TASK = 32;
/** Rows in the pool start low, so that a slow device is found out before its queue is long, and grow by each row done. */
const ROWS_OUT = { first: 64, most: 1024 };
/** A depth that suits small files must not flood the device when large ones follow. */
const MOST_PAGES_OUT = 8192;
/** A short list is wanted soon, so it is cut into at least this many tasks. */
const LEAST_PARTS = 16;
/** The rows in the pool are cut into at least this many tasks, so that some are looking while others wait. */
const TASKS_IN_FULL_POOL = 8;
/** How many rows the means remember. */
const MEMORY_ROWS = 128;
const CORES = availableParallelism();

/**
 * Sizes a stream's tasks by how its lookups have gone. Where inodes are cached, or neighbours on the disk, few threads
 * take many files each, and their reads merge. Where each lookup waits, as on a server, depth must come from threads.
 * There are only enough to keep the processors busy: any more would take turns with the reader.
 */
export class LookupPace {
  private tasksSinceCold: number | undefined;
  private sleepsPerRow = 1;
  private cpuUsPerRow = 10;
  private rowsOut = ROWS_OUT.first;

  /** The first tasks are late, so they are waiting for a device. */
  assumeCold(): void {
    this.tasksSinceCold ??= 0;
  }

  finished(loaded: Loaded, hasRead: boolean): void {
    const { rows } = loaded;
    const blend = (mean: number, sum: number): number => mean + (sum - rows * mean) / Math.max(MEMORY_ROWS, rows);
    this.tasksSinceCold = hasRead || loaded.hasWaited ? 0 : (this.tasksSinceCold ?? COLD_FOR_TASKS) + 1;
    this.sleepsPerRow = blend(this.sleepsPerRow, loaded.summary(LoadSummary.lookupSleeps));
    this.cpuUsPerRow = blend(this.cpuUsPerRow, loaded.summary(LoadSummary.cpuUs));
    this.rowsOut = Math.min(ROWS_OUT.most, this.rowsOut + rows);
  }

  /** `pagesPerRow` is what a row reads on credit, or 0 if the tasks only look. */
  next(waitingRows: number, pagesPerRow: number, latencyUs: number): Pace {
    if (this.tasksSinceCold === undefined) return UNKNOWN;
    if (this.tasksSinceCold >= COLD_FOR_TASKS) return WARM;
    const rowsOut = pagesPerRow === 0 ? ROWS_OUT.most : Math.min(this.rowsOut, MOST_PAGES_OUT / pagesPerRow);
    const fitting = Math.min(
      SLEEPS_PER_TASK / this.sleepsPerRow,
      waitingRows / LEAST_PARTS,
      rowsOut / TASKS_IN_FULL_POOL,
    );
    const rows = Math.round(Math.max(ROWS.least, Math.min(ROWS.most, fitting)));
    // A task sleeps for its lookups, and once more for its reads.
    const waitUs = (rows * this.sleepsPerRow + 1) * latencyUs;
    const useful = CORES * (1 + waitUs / (rows * this.cpuUsPerRow));
    return { tasks: Math.ceil(Math.max(TASKS.least, Math.min(TASKS.most, useful, rowsOut / rows))), rows };
  }
}
