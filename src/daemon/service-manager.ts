// The daemon's side of sd_notify(3) and sd_listen_fds(3). Without systemd these do nothing.
import { notifyManager } from "../kernel/addon";
import { systemNowUs } from "../kernel/clock";
import { PrefetchdError } from "../protocol/errors";

const FIRST_PASSED_FD = 3;

export function notify(...lines: string[]): void {
  if (process.env.NOTIFY_SOCKET) notifyManager(process.env.NOTIFY_SOCKET, lines.join("\n"));
}

export function notifyReloading(): void {
  notify("RELOADING=1", `MONOTONIC_USEC=${systemNowUs()}`);
}

/** It is fed from the event loop, so a loop that hangs gets the daemon restarted. */
export function feedWatchdog(): void {
  const { WATCHDOG_USEC, WATCHDOG_PID = String(process.pid) } = process.env;
  if (!(Number(WATCHDOG_USEC) > 0) || Number(WATCHDOG_PID) !== process.pid) return;
  setInterval(() => notify("WATCHDOG=1"), Math.min(Number(WATCHDOG_USEC) / 2000, 2 ** 31 - 1)).unref();
}

export function passedSocket(): number | undefined {
  const { LISTEN_PID, LISTEN_FDS } = process.env;
  if (Number(LISTEN_PID) !== process.pid || !(Number(LISTEN_FDS) > 0)) return undefined;
  if (LISTEN_FDS !== "1")
    throw new PrefetchdError("failed", `${LISTEN_FDS} sockets were passed in, and prefetchd takes one`);
  return FIRST_PASSED_FD;
}
