// The numbers that shape how opens are observed and sorted by process.

// Processes

/** Bounds the table in a fork storm. The opens of further processes count as unidentified. */
export const MAX_PROCESSES = 4096;
/** How far up a process's family a known ancestor is looked for. Each step reads /proc. */
export const MAX_ANCESTORS = 16;
/**
 * A run ends after this long without an open, since a server never exits. For unidentified processes a pause is the only
 * sign that one program has ended and another begun, so a shorter one counts.
 */
export const IDLE_MS = { process: 5000, unknown: 1000 };
/** New files are surveyed soon after a batch of opens, while they are still there. Otherwise only idleness is checked. */
export const TICK_MS = { busy: 50, quiet: 1000 };
/** /proc is polled for the program of a process in mid-exec, as often as a timer can, until the exec has probably failed. */
export const IDENTIFY = { everyMs: 1, forMs: 100 };
/** At least this many of the latest created files are remembered, in a few MiB: as many as one run may open. */
export const MAX_CREATIONS = 65_536;

// The observer

/**
 * So many opens of known files in so short a time, with nothing fetched and nothing learned for `afterLearningMs`, are a
 * cached workload, which events only slow down. They are then off for `muteMs`: the longest that a turn to cold goes unseen.
 */
export const STORM = { opens: 300, withinMs: 20, afterLearningMs: 100, muteMs: 1000 };
/** Each inotify watch takes about 1 KiB of kernel memory, from a per-user allowance that editors need too. */
export const MAX_FOLDERS = 32_768;
