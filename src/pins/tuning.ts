// The numbers that shape pins.

/** Of the budget and of the limit on pins, so that the cache keeps some room. Root and the daemon's own user have only `all`. */
export const SHARE = { all: 7 / 8, user: 1 / 4 };
/** Names are opened again after a rest of `restFactor` times as long as that last took, however many pins there are. */
export const RECHECK = { leastMs: 1000, mostMs: 30_000, restFactor: 50 };
/** Locking waits for each file in turn, so many small tasks are quicker than one. */
export const PINS_PER_TASK = 16;
