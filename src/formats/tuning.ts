// The numbers that bound what reading and writing lists and snapshots may hold or print.

/** Skipped entries of one list that are named, so that a file that is no list does not fill the terminal. */
export const MAX_WARNINGS = 5;
/** A list's unfinished entry is cut here. That is longer than any path, so it is still reported as too long. */
export const MAX_UNFINISHED_BYTES = 65_536;
/** A longer hint line is not searched for an offset and a length: it holds no valid path, and the pattern backtracks. */
export const MAX_RANGE_LINE_BYTES = 8192;
/** Ranges in one line of a snapshot, and in one batch of it when it is read, so that neither grows with a file's size. */
export const SNAPSHOT_RANGES = 1024;
