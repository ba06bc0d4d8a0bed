import { closeSync, constants, ftruncateSync, mkdirSync, openSync, readFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { flockSync } from "fs-ext";
import { causeOf, errnoOf, PrefetchdError } from "../protocol/errors";

const UNWRITABLE = ["EROFS", "ENOSPC", "EDQUOT"];

/**
 * Makes this the state directory's only daemon. The kernel ends the lock with the process, however that ends.
 * A full or read-only disk must not keep the daemon from serving hints, so there it may go without.
 */
export function lockStateDir(directory: string): void {
  let fd: number;
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    fd = openSync(join(directory, "lock"), constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  } catch (error) {
    if (UNWRITABLE.includes(errnoOf(error) ?? "")) return;
    throw new PrefetchdError("failed", `cannot use the state directory ${directory}: ${causeOf(error)}`);
  }
  try {
    flockSync(fd, "exnb");
    ftruncateSync(fd);
    writeSync(fd, `${process.pid}\n`);
  } catch (error) {
    if (UNWRITABLE.includes(errnoOf(error) ?? "")) return;
    const held = errnoOf(error) === "EAGAIN" || errnoOf(error) === "EWOULDBLOCK";
    const cause = held
      ? `another daemon (pid ${readFileSync(fd, "utf8").trim()}) is already running there`
      : causeOf(error);
    closeSync(fd);
    throw new PrefetchdError("failed", `cannot lock the state directory ${directory}: ${cause}`);
  }
}
