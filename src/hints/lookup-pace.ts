import type { Loaded } from "../kernel/load";
import { LoadSummary } from "../kernel/records";

/** How many tasks a stream may have in the pool, and how many rows each takes. */
export interface Pace {
  tasks: number;
  rows: number;
}

const T = (name: string, value: number): number => Number(process.env[`T_${name}`] ?? value);
/** Cached lookups are pure processor time, which the reader wants too. */
const WARM: Pace = { tasks: 1, rows: 128 };
const UNKNOWN: Pace = { tasks: T("UT", 8), rows: T("UP", 2) };
const COLD_FOR_TASKS = 16;
const MOST_TASKS = T("TASKS", 64);
const ROWS = { least: T("PL", 4), most: T("PM", 64) };
/** A task's reads start when its last lookup has ended, so it is made about this many sleeps long. */
const SLEEPS_PER_TASK = T("SL", 8);
/** Rows in the pool start low, so that a slow device is found out before its queue is long, and grow by each row done. */
const ROWS_OUT = { first: T("R0", 64), most: T("RM", 1024) };
/** How many rows the rate of sleeping remembers. */
const MEMORY_ROWS = 128;

/**
 * Sizes a stream's tasks by how its lookups have gone. Where inodes are cached, or neighbours on the disk, few threads
 * take many files each, and their reads merge. Where each lookup waits, as on a server, depth must come from threads.
 */
export class LookupPace {
  private tasksSinceCold: number | undefined;
  private sleepsPerRow = 1;
  private rowsOut = ROWS_OUT.first;

  /** The first tasks are late, so they are waiting for a device. */
  assumeCold(): void {
    this.tasksSinceCold ??= 0;
  }

  finished(loaded: Loaded, hasRead: boolean): void {
    this.tasksSinceCold = hasRead || loaded.hasWaited ? 0 : (this.tasksSinceCold ?? COLD_FOR_TASKS) + 1;
    const sleeps = loaded.summary(LoadSummary.lookupSleeps);
    this.sleepsPerRow += (sleeps - loaded.rows * this.sleepsPerRow) / Math.max(MEMORY_ROWS, loaded.rows);
    this.rowsOut = Math.min(ROWS_OUT.most, this.rowsOut + loaded.rows);
  }

  /** `waiting` hints are spread over all the tasks, because a short list is wanted soon. */
  next(waiting: number, isReading: boolean): Pace {
    if (this.tasksSinceCold === undefined) return UNKNOWN;
    if (this.tasksSinceCold >= COLD_FOR_TASKS) return WARM;
    const rowsOut = isReading ? this.rowsOut : ROWS_OUT.most;
    const fitting = Math.min(SLEEPS_PER_TASK / this.sleepsPerRow, waiting / T("SPREAD", 32), rowsOut / 8);
    const rows = Math.round(Math.max(ROWS.least, Math.min(ROWS.most, fitting)));
    return { tasks: Math.min(MOST_TASKS, Math.ceil(rowsOut / rows)), rows };
  }
}
