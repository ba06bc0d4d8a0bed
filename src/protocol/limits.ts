const MIB = 2 ** 20;

export const PROTOCOL_VERSION = 1;

/** What a client may ask for. `hello` reports these, and docs/protocol.md explains them. */
export const LIMITS = {
  messageBytes: 8 * MIB,
  nesting: 128,
  rangesPerMessage: 2 ** 20,
  listChunkBytes: 256 * 1024,
  pathBytes: 4095,
  nameLength: 64,
  commandWords: 64,
  connectionsPerUser: 2048,
  connectionsPerSecondPerUser: 8192,
  hintsPerUser: 4_000_000,
  hintBytesPerUser: 256 * MIB,
  unfinishedBytesPerUser: 64 * MIB,
  hintLingerMs: 10_000,
  readBytes: 16 * MIB,
  readBytesPerUser: 256 * MIB,
  prioritiesPerUser: 65_536,
  priorityRanges: 64,
  recordersPerUser: 4,
  pins: 32_768,
  hintFileBytes: 32 * MIB,
  hintFiles: 4096,
  importBytes: 1024 * MIB,
} as const;

/** What the daemon holds itself to. Past one of these, work waits; nothing is refused. */
export const BOUNDS = {
  /** Blocks that the cache holds, however small they are. */
  blocks: 262_144,
  /** How far ahead of its reader a stream's hints are turned into blocks. */
  windowBlocks: 81_920,
  windowBlocksPerUser: 262_144,
  /** A stream may always look this far ahead, whatever its user's other streams hold. */
  leastWindowBlocks: 256,
  /** Each costs an inotify watch, and the kernel gives a user few. */
  followedFiles: 16_384,
  /** Threads that one user's work of one kind may take on one mount, and that all their work may. */
  tasksPerMount: 96,
  tasksPerUser: 768,
  /** Reads reported before their hints were looked up. */
  earlyAccesses: 65_536,
  /** Predicted reads that are outstanding. */
  guesses: 262_144,
  unsentReplyBytes: MIB,
  /** A connection's replies that wait for a read, or behind one. */
  waitingReplies: 1024,
  /** Bytes read ahead of what a connection, and a user's connections, have taken. */
  readAheadBytes: 4 * MIB,
  readAheadBytesPerUser: 16 * MIB,
  socketBufferBytes: MIB,
  /** Events that a recorder has not taken. Later ones are lost, and it is told so. */
  tapeBytes: 32 * MIB,
} as const;
