// The numbers that pace the server. Past one of these, work waits. Limits past which it is refused are in protocol/limits.ts.
// A name in brackets is the benchmark workload that shows its effect.

/** What one user may take of one turn of the event loop. Requests under `lightBytes`, such as `status`, may take more [crowd]. */
export const SLICE = { ms: 2, lightMs: 4, lightBytes: 512 };
/** libuv accepts one connection a turn, so under load a newcomer would wait for hundreds of turns [crowd]. */
export const ACCEPTS_PER_TURN = 64;
/** A connection is not read from while it has this much unsent, or this many replies waiting for a read. */
export const REPLIES = { unsentBytes: 2 ** 20, waiting: 1024 };
/** Holds one large read, so that the daemon does not wait for the client in the middle of it [socket]. */
export const SOCKET_BUFFER_BYTES = 2 ** 20;
/** What a recorder has not taken; later events are lost, and it is told so. `eventsPerReply` keeps a line short. */
export const TRACE_BUFFER = { bytes: 32 * 2 ** 20, eventsPerReply: 4096 };
/** Of a hint file, parsed in one turn of the event loop: about a thousand lines. */
export const HINT_FILE_BYTES_PER_TURN = 64 * 1024;
/** A hint file's last line with no newline is taken for whole once the file has stood still this long. */
export const SETTLE_MS = 200;
/** Each look at a hint file reads all of it, so one that keeps growing rests `factor` times as long as the look took. */
export const HINT_FILE_REST = { leastMs: 10, factor: 4 };
/** So that a folder of bad hint files cannot fill the log. */
export const WARN_EVERY_MS = 1000;
