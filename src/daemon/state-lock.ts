import { closeSync, constants, ftruncateSync, mkdirSync, openSync, readFileSync, unlinkSync, writeSync } from "node:fs";
import { join } from "node:path";
import { flockSync } from "../kernel/flock";
import { isZombie } from "../kernel/zombie";
import { causeOf, errnoOf, PrefetchdError } from "../protocol/errors";

const UNWRITABLE = ["EROFS", "ENOSPC", "EDQUOT"];

/**
 * Makes this the state directory's only daemon. The kernel ends the lock with the process, and a zombie's is taken over.
 * A full or read-only disk must not keep the daemon from serving hints, so there it may go without.
 */
export function lockStateDir(directory: string): void {
  const path = join(directory, "lock");
  let holder: number | undefined;
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    holder = tryToLock(path);
    if (holder !== undefined && isZombie(holder)) holder = takeOver(directory, path);
  } catch (error) {
    if (UNWRITABLE.includes(errnoOf(error) ?? "")) return;
    throw new PrefetchdError("failed", `cannot use the state directory ${directory}: ${causeOf(error)}`);
  }
  if (holder === undefined) return;
  const cause = `another daemon (pid ${holder}) is already running there`;
  throw new PrefetchdError("failed", `cannot lock the state directory ${directory}: ${cause}`);
}

/** Returns the holder's pid, or nothing if the lock is now ours. */
function tryToLock(path: string): number | undefined {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  try {
    flockSync(fd, "exnb");
  } catch (error) {
    const holder = Number(readFileSync(fd, "utf8"));
    closeSync(fd);
    if (errnoOf(error) === "EAGAIN" || errnoOf(error) === "EWOULDBLOCK") return holder;
    throw error;
  }
  ftruncateSync(fd);
  writeSync(fd, `${process.pid}\n`);
  return undefined;
}

/** A lock belongs to its file, so the zombie is left the old one. A second lock keeps two daemons from both doing this. */
function takeOver(directory: string, path: string): number | undefined {
  const turn = openSync(
    join(directory, "lock.takeover"),
    constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW,
    0o600,
  );
  try {
    flockSync(turn, "ex");
    const holder = tryToLock(path);
    if (holder === undefined || !isZombie(holder)) return holder;
    unlinkSync(path);
    return tryToLock(path);
  } finally {
    closeSync(turn);
  }
}
