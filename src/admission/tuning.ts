// The prices and budgets of admission.ts. A name in brackets is the benchmark workload that shows the effect.

// Prices, in milliseconds

/** Processor time to plan, fetch and account for one guess [learned]. */
export const GUESS_MS = 0.06;
/** What reporting an open costs the program that makes it [quiet]. */
export const EVENT_MS = 0.002;
/** Processor time on a core that would be idle costs this share of the same time taken from a program. */
export const IDLE_CORE_PRICE = 0.25;
/** A read that no one uses takes a place in the device's queue, and memory. It is priced at this share of a wait. */
export const WASTE_PRICE = 0.5;
/** Even a read that returns at once costs its program `least`, in sleeping and waking. `unknown` is until one is timed. */
export const LATENCY_MS = { least: 0.1, unknown: 1 };

// What a job that waits may spend

/** The share of a wait that may go on watching the program, in the hope of removing it next time [cold]. */
export const WAIT_SHARE = 0.05;
/**
 * What a program may spend before it has earned anything, counted in waits, since a slower device promises more. On the 1 ms
 * disk it is enough to send a plan and hear what came of it [learned]. One wait's worth comes back in 200 ms.
 */
export const ADVANCE = { share: 0.005, mostMs: 40 };
/** A job that has stopped waiting is watched until it has spent what it earned, but of that it keeps only so much. */
export const KEPT_EARNINGS = { ms: 100, afterMs: 300 };
/** A job that has opened nothing for this long no longer keeps opens on, however much it waits. */
export const QUIET_AFTER_MS = 1000;
/** Opens stay on this long for a process that waits and cannot be named yet, as in the middle of an exec. */
export const UNNAMED_WAIT_MS = 50;
/** The share of their time that other programs may lose to opens being on for a job that waits [quiet]. */
export const BYSTANDERS = { share: 0.05, mostMs: 10 };

// What is spent when no one waits

export const DEFAULT_ALLOWANCE = 0.01;
/**
 * The allowance's two parts, and for how long each may be saved up. Looking at programs that turn out to be known gains
 * little, so at 1% only 5 ms can be spent on it at once. Learning a program must not be cut short, so that gets 80 ms.
 * The rest is for the event loop and the runtime's own threads, whose time is not seen [quiet].
 */
export const ALLOWANCE_PARTS = {
  looking: { part: 0.25, savedForMs: 2000 },
  learning: { part: 0.4, savedForMs: 20_000 },
};
/** A known program is learned again when this many of a run's opens, and most of them, are new to it. */
export const NOVEL_OPENS = 8;

// How far to run ahead

/** The opens that first-sight predictors are given from before their start, and that they hear at once after it. */
export const EARLY_OPENS = 32;
/** The evidence of earlier runs counts as this many opens. */
export const PRIOR_OPENS = 4;
/**
 * The lead is this many files times the odds of being right. For an untried program each foreseen open then adds over three,
 * which must be above one, or the guesses would never gain on it.
 */
export const STAKE_FILES = 7;
/**
 * A job that has not waited gets a few guesses once it has lasted this long. If one is cold, that is as good as a wait. A
 * short or busy job has ended or been dropped by then, and costs no guess [quiet].
 */
export const TRIAL = { files: 16, afterMs: 30 };
/** A predictor is rested for a program once it has lost this many waits' worth. Later waits pay that off, at `WAIT_SHARE`. */
export const LOSS_WAITS = 64;

// Waits (waits.ts)

/**
 * A wait takes as long as the gap to the thread's next one, less its computing. This quantile of the latest gaps is used. A gap
 * of `pauseMs` or more says nothing of the device, and nor does the one before a thread's first read, which counts from the boot.
 */
export const GAPS = { kept: 24, least: 4, quantile: 1 / 3, pauseMs: 1000 };
/**
 * Processes wait at once if one report has each waiting within so many `latencies`. A job's count follows its latest `waits`.
 * Its mean is kept for the next run if it has had `rememberedWaits`, which is more than a program's start alone has.
 */
export const AT_ONCE = { sameReportMs: 1, latencies: 4, waits: 24, rememberedWaits: 128 };
/** The kernel's average for a device is read this often, once there have been this many reads. */
export const AVERAGE = { everyMs: 20, reads: 8 };
/** A reader is in the foreground after so many `waits`, until it pauses. Its waits may be reported 100 ms late [foreground]. */
export const FOREGROUND = { waits: 8, pauseMs: 60, forgetMs: 250 };
/** Opens are passed on to the cache in batches, since each message wakes its thread. A long plan moves on by them. */
export const USED_BATCH = { files: 256, afterMs: 500 };

// Bounds

/** Programs of one user that are accounted for, and that `status` lists. Beyond it, the one longest unseen goes. */
export const MAX_PROGRAMS = { kept: 256, listed: 64 };
/** Programs whose payoff is remembered. */
export const MAX_PAYOFFS = 4096;
/** Jobs that have ended and whose last reads may still be reported. */
export const ENDED_JOBS = 16;
