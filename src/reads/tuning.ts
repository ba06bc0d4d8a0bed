// The numbers that shape serving `read`. A name in brackets is the benchmark workload that shows its effect.

/** Reads in one task. An open that may wait for a device shares its thread with few others; 32 were no faster [epoch]. */
export const TASK = { reads: 64, coldOpens: 4, copyBytes: 2 ** 20 };
/**
 * Bytes read ahead of what a connection, and a user's connections, have taken: enough to keep a socket full [socket], and
 * no more than `budgetShare` of a small budget.
 */
export const READ_AHEAD = { bytes: 4 * 2 ** 20, bytesPerUser: 16 * 2 ** 20, budgetShare: 1 / 8 };
/** A reply's buffer is kept for another reply at least this long, and at most twice as long [soak]. */
export const SPARE_LIFE_MS = 1000;
/** For this long a fetched file is taken to be in memory still. If it is not, its copy waits for it, and holds up a task [epoch]. */
export const JUST_FETCHED_US = 2_000_000;
