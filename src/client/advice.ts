// What to tell someone whose daemon does not answer. Where systemd runs it, `prefetchd serve` would be wrong advice: it
// would start a second daemon with other settings, and hide why the service is down.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { SYSTEM_SOCKET, userConfigDir, userRuntimeDir } from "./locations";

/** Exists only while systemd is PID 1 (sd_booted(3)). */
const BOOTED = "/run/systemd/system";
const UNIT_FOLDERS = [
  BOOTED,
  ...["/etc", "/usr/local/lib", "/usr/lib", "/lib"].map((top) => join(top, "systemd/system")),
];

/** If one of `sockets` is a systemd service's, how to find out what is wrong with that service. */
export function serviceAdvice(sockets: readonly string[]): string | undefined {
  const systemctl = sockets.map(systemctlFor).find((command) => command !== undefined);
  return (
    systemctl && `"${systemctl} status prefetchd" says why, and "${systemctl} restart prefetchd" starts the service`
  );
}

function systemctlFor(socket: string): string | undefined {
  if (socket === SYSTEM_SOCKET) {
    const isInstalled = UNIT_FOLDERS.some((folder) => existsSync(join(folder, "prefetchd.service")));
    return isInstalled && existsSync(BOOTED) ? "systemctl" : undefined;
  }
  const runtime = userRuntimeDir();
  if (runtime === undefined || socket !== join(runtime, "prefetchd/prefetchd.sock")) return undefined;
  // Every install has the user's unit, and few users turn it on.
  const isEnabled = existsSync(join(userConfigDir(), "systemd/user/default.target.wants/prefetchd.service"));
  return isEnabled ? "systemctl --user" : undefined;
}
