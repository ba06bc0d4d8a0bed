// The simulator's own choices. A paper's parameters and a format's block size stay beside their use.

// The machine. docs/simulation.md states these, and results depend on them.

/** Data is spread over several disks in units of this size. */
export const STRIPE_BYTES = 64 * 1024;
/** Processes that are ready share the processor in slices of this length. */
export const TIME_SLICE_US = 1000;
/** A longer gap between two events of a trace is idleness, which no policy can shorten. */
export const LONGEST_COMPUTE_US = 100_000;
/** The length of a unit in the unit-time model. The manager's timeouts are in real time, so it must be plausible. */
export const UNIT_US = 100;
/** The least cost of a fetch that the manager is told. With none, every far block would look free to evict. */
export const LEAST_DRIVER_US = 0.001;

// Reports

/** A sweep tries this many powers of two, and recommends the least memory whose time is within `closeEnough` of the best. */
export const SWEEP = { sizes: 7, closeEnough: 1.05 };
/** References between two reports of progress, so that reporting costs next to nothing. */
export const PROGRESS_EVERY = 2 ** 16;

// Bounds on memory and time

/** References and hints in one trace: 4.25 GiB at 17 bytes each. */
export const MAX_REFERENCES = 2 ** 28;
/** The search for the optimal schedule is exponential, so past these it is refused. */
export const OPTIMAL = { references: 2000, states: 500_000 };
/** The rows that a growing column starts with. It must be a power of two, for the block index's hash table. */
export const FIRST_ROWS = 4096;

// Reading a trace

/** Of its start, enough to tell its compression, its encoding and whether it is binary. */
export const SAMPLE_BYTES = 4096;
/** zlib hands over each piece through the thread pool, so pieces are larger than its default of 16 KiB. */
export const GUNZIP_CHUNK_BYTES = 256 * 1024;
/** Past these a file is taken for no trace, so that a wrong file fails early and is not held in memory. */
export const TEXT = { lineBytes: 2 ** 20, titleLines: 50 };
