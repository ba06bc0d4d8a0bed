// The numbers that shape the cache manager. A name in brackets is the benchmark workload that shows its effect.

/** A depth learned on small files must not flood the device when large ones follow. */
export const MAX_PAGES_IN_FLIGHT = 8192;
/** Sorting gains most when a sweep covers the whole list, and this many take some seconds on a slow device [shuffled]. */
export const MAX_SWEPT = 16_384;
