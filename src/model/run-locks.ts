// A `run` with no daemon saves what it learned just after its command has ended, and nothing waits for that. So it holds
// a lock on a file in the state directory that is named after the command's pid, and the next reader waits instead.
import { closeSync, constants, openSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { flockSync } from "../kernel/flock";
import { errnoOf } from "../protocol/errors";
import { WRITER_PATIENCE_MS } from "./tuning";

const LOCK_NAME = /^run-(\d+)\.lock$/;
/** A blocking flock has no timeout, so the lock is polled. */
const RETRY_MS = 5;

/** Returns what removes the lock. A run that cannot take one goes without: it cannot write the model either. */
export function lockRun(stateDir: string, commandPid: number): () => void {
  const path = join(stateDir, `run-${commandPid}.lock`);
  try {
    flockSync(openSync(path, constants.O_RDONLY | constants.O_CREAT | constants.O_NOFOLLOW, 0o600), "shnb");
    return () => rmSync(path, { force: true });
  } catch {
    return () => {};
  }
}

/** Resolves once every run whose command has ended has saved. One that is still going on is not waited for. */
export async function awaitEndedRuns(stateDir: string): Promise<void> {
  const deadlineMs = performance.now() + WRITER_PATIENCE_MS;
  for (const path of locksOfEndedRuns(stateDir)) {
    while (isHeld(path) && performance.now() < deadlineMs) await sleep(RETRY_MS);
  }
}

function locksOfEndedRuns(stateDir: string): string[] {
  try {
    const names = readdirSync(stateDir).filter((name) => {
      const pid = LOCK_NAME.exec(name)?.[1];
      return pid !== undefined && hasEnded(pid);
    });
    return names.map((name) => join(stateDir, name));
  } catch {
    return [];
  }
}

function hasEnded(pid: string): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
    return stat.startsWith(") Z", stat.lastIndexOf(")"));
  } catch {
    return true;
  }
}

/** Whether a run still holds this lock. One that a killed run left behind is removed. */
function isHeld(path: string): boolean {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    flockSync(fd, "exnb");
    rmSync(path);
    return false;
  } catch (error) {
    return errnoOf(error) === "EAGAIN" || errnoOf(error) === "EWOULDBLOCK";
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
