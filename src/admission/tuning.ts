// The numbers that decide whether a process is guessed for, and how hard. A name in brackets is the benchmark workload
// that shows the effect.

// Device and battery (speculation.ts)

/** Guesses in flight on a device: few enough that another program's read seldom waits behind them [foreground]. */
export const DEPTH = { least: 4, most: 32 };
/** A device is busy when others have this share of what it serves at once in flight, and at least `DEPTH.least` reads. */
export const BUSY_SHARE = 0.75;
/**
 * How long one look at a device's queue holds. A look reads sysfs, so even an idle device is not asked for each guess. Others'
 * reads come in bursts, so a busy one is left alone for longer. One found idle within `quiet` is presumed to be ours.
 */
export const LOAD_LIFE_MS = { idle: 5, busy: 100, quiet: 1000 };
/** The power source seldom changes, and asking some batteries is slow. */
export const BATTERY_LIFE_MS = 10_000;

// A process's read rate (pulse.ts)

/** A guess costs about this much processor time, so a process that takes no longer over a cold file outruns guessing. */
export const GUESS_MS = 0.25;
/** Outrunning is judged over `opens` that read half a page each, so most were cold, and must be seen `times` in a row. */
export const OUTRUN = { opens: 64, bytesEach: 2048, times: 2 };
/** A stall is half the pace of outrunning, so that the two do not alternate, for longer than one slow read takes. */
export const STALL = { overMs: 20, msEach: 2 * GUESS_MS };

// Passive monitoring (vigil.ts, tutor.ts, probe.ts)

/** Checking an open against the model may read the database, so after the first few only a sample is checked. */
export const CHECKED = { first: 16, every: 8 };
/** When monitoring gives way to prediction, this many opens are replayed. More would delay the first guess. */
export const MAX_REPLAYED = 1024;
/** A successor with less than this share of the likeliest one's probability may be a new habit, and has to be learned. */
export const RARE_SHARE = 0.5;
/** A process that waits for a device opens nothing, so its reads are polled, at doubling intervals. */
export const POLL_MS = { first: 4, most: 256 };
/** A program that outran its guesses and starts again this soon, as under xargs, is presumed to outrun them again. */
export const RESTART_MS = 50;
/** A turn of the event loop that has lasted this long is handling old opens, for which a new plan would come too late. */
export const BEHIND_MS = 50;
/** Of a program that is a tenth cold, a sample of `own` files finds a cold one over 9 times in 10. Its children share as many. */
export const PROBE_SAMPLE = { own: 32, children: 4, ofEachChild: 8 };
/** Looking up a sample of cached files takes far less, so a probe that takes longer is waiting for a device. */
export const PROBE_PATIENCE_MS = 20;

// Sampling a list of hints (scouts.ts)

/** One hint in this many is looked up ahead, so a cached list costs about 3% of a full pass [cached]. */
export const READS_PER_SCOUT = 32;
/** Tasks start small, so that a cold list is found out soon, and double. */
export const SCOUTS_PER_TASK = { first: 2, most: 256 };
/** Between two tasks of the full pass over a list that seems cached, which leaves the processor to the reader [cached]. */
export const FULL_PASS_REST_MS = 50;
