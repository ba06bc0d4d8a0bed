// The numbers that shape the cache manager. A name in brackets is the benchmark workload that shows its effect, and a
// section number is in Tomkins' thesis.

// Guards against thrashing (4.8.12)

/** Nothing is evicted to hold more than this share of the budget prefetched and unread. */
export const AHEAD_SHARE = 2 / 3;
/** A block is often read in pieces, so the latest few are never evicted for a prefetch. */
export const RECENT_BLOCKS = 3;
/** Of the budget, for all loans together. Nothing can evict them, and a mount that hangs never repays. */
export const LENT_SHARE = 1 / 4;

// The cost of a decision

/** In a crowd only this many streams bid, or are asked for a buffer, at a time; the next decision asks the next [crowd]. */
export const STREAMS_ASKED = 32;
/** Evictions in one turn after the budget has been cut, so that the event loop is not held up. */
export const SHED_PER_ROUND = 4096;
/** A store takes a moment to drop a block, and a lookup made meanwhile still finds it. */
export const DROP_TAKES_US = 1_000_000;

// Device queues

/** One arm needs the least. A device starts high, since a fast one would otherwise spend its first job ramping up [random]. */
export const DEPTH = { least: 16, first: 512, most: 1024 };
/**
 * Over the depth that just keeps a device busy. At `saturating`, which allows for a queue being refilled when half empty,
 * more brings nothing sooner; `wanted` leaves room to find more throughput, and to sort.
 */
export const DEPTH_GAIN = { saturating: 2, wanted: 4 };
/** A depth learned on small files must not flood the device when large ones follow. */
export const MAX_PAGES_IN_FLIGHT = 8192;
/** A queue must outlast our own wake-ups, and on a fast device only a long one has neighbours to merge. */
export const LEAST_QUEUE_US = 20_000;
/** Latency shows only on an empty queue, so a busy device is left to drain this often. */
export const DRAIN_EVERY_US = 1_000_000;
/** For this long after an unhinted miss, the queue is kept short, because another would wait behind it [beside]. */
export const YIELD_FOR_US = 100_000;
/** Above this, a request costs the device far more than a second open and FIEMAP cost us, and sweeping pays [shuffled]. */
export const SLOW_US = { request: 150, page: 8 };
/** Sorting gains most when a sweep covers the whole list, and this many take some seconds on a slow device [shuffled]. */
export const MAX_SWEPT = 16_384;

// Following a reader (4.8.1)

/** A match this close to the cursor moves it at once. */
export const NEAR = 16;
/** Hints that were passed over wait this far behind the cursor, for readers that work in parallel. */
export const REORDER = 64;
/** How long the cursor must stand still before what it was waiting for is given up. */
export const PATIENCE_US = 100_000;
/** Far matches that move the cursor. Ones in order show a jump; scattered ones may be several readers, or chance. */
export const MATCHES_TO_JUMP = { ascending: 4, scattered: 32 };
/** Trust is the share of this many hints that came true. One run of wrong hints is one mistake, and counts as `maxBlame` at most. */
export const TRUST = { memory: 64, maxBlame: 8 };
/** T_app is the mean of this many gaps between accesses. A longer gap is a pause, and says nothing of the next burst. */
export const PACE = { memory: 128, longestGapUs: 1_000_000 };

// Estimators and policies

/** A hit profile is summed again after `refresh` accesses, and halves no sooner than every `memory`, so that it outlasts a burst. */
export const PROFILE_ACCESSES = { refresh: 16, memory: 1000 };
/** Under LRU-SP, a hint or a whole list that is less likely than this is not believed (Cao 1996, 2.1.3). */
export const LEAST_BELIEF = 0.5;
/** Under LRU-SP, how many of a stream's furthest blocks are looked at for one that is its own, which bounds a decision. */
export const MAX_PASSED = 256;
/** The most that one sample raises the estimate of a lone read's time, so that a lucky sample is forgotten in the end. */
export const LONE_READ_RISE = 1.01;
