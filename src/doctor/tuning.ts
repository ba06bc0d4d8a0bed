// The numbers behind `doctor`'s verdicts. These are choices with a reason; none comes from a benchmark.

/** The search for files to time stops at either, so that it is short on a huge tree. */
export const SAMPLE = { files: 512, folders: 400 };
/** Reads one at a time, for a median, and then from as many tasks as `warm` uses. On a hard disk they take a few seconds. */
export const READS = { alone: 24, tasks: 32, perTask: 8 };
/** A mount that takes longer than a hard disk would is reported as not answering. */
export const PATIENCE_MS = 8000;
/** A read from memory takes a few microseconds, a local SSD's about 100, and a cloud volume's 500 or more. */
export const LATENCY_US = { little: 40, much: 300 };
/**
 * With less than these a check says "limited": watches for a large source tree, memory for a useful default budget,
 * descriptors for all the tasks of a busy device, and locked memory for more than a few small pins.
 */
export const ENOUGH = { watches: 65_536, availableBytes: 128 * 2 ** 20, openFiles: 4096, lockedBytes: 64 * 2 ** 20 };
