// The numbers that shape prediction. Those that a user may set are in ppm/settings.ts.

// A run's plan (ppm/predictor.ts)

export const EVEN_CHANCE = 0.5;
/** The probability of a certain guess. A disclosed hint has 1, and so outranks it. */
export const SUREST = 0.9;
/** The least precision of each standing. A proven program wastes at most one read for three that it uses. */
export const PRECISION = { proven: 0.75, fair: 0.4 };
/** A run that may not guess is still planned this far, to see whether it has become predictable. */
export const PATTERN_OPENS = 4;
/** An open within this many places of the cursor confirms the plan's order, which threads shuffle a little. */
export const NEAR_PLACES = 32;
/**
 * A plan is made in instalments, so that the device starts while the rest is paged in. It goes `toCatchUp` further at once
 * to look for an open that may have overtaken it.
 */
export const INSTALMENT = { first: 8, most: 64, toCatchUp: 1024 };
/** Each plan must last this many times as many opens as the one before, so even the longest run makes only nine. */
export const PLAN_SPACING = 4;

// Walking the trie (ppm/chain.ts)

/** Branches that are followed at once. It bounds the work of one step. */
export const MAX_WALKERS = 32;
/** A branch below the threshold is followed this far, since it may rejoin a likelier one. */
export const MAX_FAINT_STEPS = 16;
/** A walker that reaches a file within this many steps of another took a short detour, and merges with it. */
export const CLOSE_STEPS = 4;
/** A context is walked again only by a walker this many times likelier, so that loops end. */
export const LIKELIER_TIMES = 1.5;
/** Generations of child programs in one plan: enough for a shell, make, a shell, a compiler driver and its tools. */
export const MAX_GENERATIONS = 6;

// Parts of large files (ppm/ranges.ts)

/** A file up to this size is fetched whole. It is the kernel's usual read-ahead, below which residency says little. */
export const SMALL_BYTES = 128 * 1024;
/** More than this in memory says that the file is cached, not how it is used. */
export const MAX_RESIDENT_BYTES = 128 * 2 ** 20;
/** A larger data file that is cached from end to end may just have been written or copied. */
export const MAX_WHOLE_DATA_BYTES = 16 * 2 ** 20;
/** A file whose use cannot be seen is fetched whole up to this size, which bounds the waste. */
export const MAX_BLIND_BYTES = 4 * 2 ** 20;
/** One range in this many is left out to test it, by `Entry.doubt`: 3% while all is well, then half, then all. */
export const LEAVE_OUT = [32, 2, 1];
