// The numbers that shape how opens are observed and sorted by process.

// Processes

/** Bounds the table in a fork storm. The opens of further processes count as unidentified. */
export const MAX_PROCESSES = 4096;
/** For this long a pid whose process has gone is not looked up again. Pids come round far more slowly. */
export const GONE_MS = 10;
/** How far up a process's family a known ancestor is looked for. Each step reads /proc. */
export const MAX_ANCESTORS = 16;
/**
 * A run ends after this long without an open, since a server never exits. For unidentified processes a pause is the only
 * sign that one program has ended and another begun, so a shorter one counts.
 */
export const IDLE_MS = { process: 5000, unknown: 1000 };
/** A process that is younger than this when first seen is taken to be a command, and not a shell or a server. */
export const YOUNG_MS = 2000;
/** Descriptors that are looked at of a process that was first seen late. */
export const FOUND_FILES = 256;
/**
 * A folded process gets a job of its own after `first` waits: more than a compiler has for one source file and its few
 * headers. A dropped one needs twice as many each time, so that a program that waits for ever is seldom looked at.
 */
export const PATIENCE_WAITS = { first: 16, most: 16_384 };
/** Folders are listed in so many tasks at once, of at most so many each [first]. */
export const LISTING = { tasks: 24, folders: 8 };
/**
 * A run's large files are looked at after `waits` that its opens do not account for. The pause between looks doubles from
 * `firstMs` to `mostMs`, and is longer if looking would take more than its share of the time [data].
 */
export const SAMPLING = { waits: 8, waitsPerOpen: 3, firstMs: 10, mostMs: 1000, shareOfTime: 0.25 };
/** Bounds the memory of a job. One that has opened and been guessed more files goes on as a new one. */
export const MAX_JOB_FILES = 131_072;
/** Between two looks at what is due: whether a `trial` is due, `held` guesses may go on, a run has `lessons` to teach, or a process is `idle`. */
export const TICK_MS = { trial: 30, held: 40, lessons: 400, idle: 1000 };
/** A run's opens are taught when its job has paused, or when there are so many that their cost should be known. */
export const TEACH = { afterQuietMs: 300, opens: { cached: 2048, cold: 16_384 } };
/** About the processor time of surveying and saving one file that has been taught [quiet]. */
export const LESSON_MS = 0.06;
/** Clients whose programs are remembered, and when a new one's is looked up. */
export const CLIENTS = { most: 1024, nameAfterMs: 20 };
/** /proc is polled for the program of a process in mid-exec, as often as a timer can, until the exec has probably failed. */
export const IDENTIFY = { everyMs: 1, forMs: 100 };
/** At least this many of the latest created files are remembered, in a few MiB: as many as one run may open. */
export const MAX_CREATIONS = 65_536;

// Free time after a boot

export const FREE_TIME = {
  /** How long no one must have waited, and how often that is checked. Waits may be reported 100 ms late. */
  quietMs: 200,
  stepMs: 50,
  /** A plan is withdrawn when the cache has said nothing of it for this long. A booting machine can be slow to answer. */
  patienceMs: 10_000,
  /** Of a plan, at each step: some 250 files, so that a program that starts to wait finds a short queue. */
  instalments: 4,
  /** The rest is left for the programs that do run. */
  budgetShare: 0.5,
  /** Programs that are recorded in one boot. */
  programs: 4096,
};

// Counters, where there is no tracepoint

/** Between two polls. A poll takes some 0.1 ms, so at `most` they cost 0.2% of a core [quiet]. */
export const POLL_MS = { first: 4, most: 50 };
/** The latest processes that are asked what they have read. */
export const POLLED_PROCESSES = 64;
/** Turns bytes into waits where no disk says how large a read is. */
export const USUAL_READ_BYTES = 16_384;
/** So many reads in flight, with none of ours for this long, are a foreground reader's. */
export const CROWD = { reads: 4, afterOwnReadMs: 100 };

// The observer

/** Each inotify watch takes about 1 KiB of kernel memory, from a per-user allowance that editors need too. */
export const MAX_FOLDERS = 32_768;
