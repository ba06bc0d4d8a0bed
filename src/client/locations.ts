import { isAbsolute, join } from "node:path";

interface Settings {
  socket?: string;
  "state-dir"?: string;
  "hint-dir"?: string;
}

export const SYSTEM_SOCKET = "/run/prefetchd/prefetchd.sock";
const SYSTEM_STATE_DIR = "/var/lib/prefetchd";

function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** The XDG specification says to ignore a relative value. */
function xdg(name: string): string | undefined {
  const value = process.env[name];
  return value !== undefined && isAbsolute(value) ? value : undefined;
}

function inHome(path: string): string {
  const { homedir } = require("node:os") as typeof import("node:os");
  return join(homedir(), path);
}

export function userRuntimeDir(): string | undefined {
  return xdg("XDG_RUNTIME_DIR");
}

export function userConfigDir(): string {
  return xdg("XDG_CONFIG_HOME") ?? inHome(".config");
}

export function stateDirOf(settings: Settings): string {
  if (settings["state-dir"] !== undefined) return settings["state-dir"];
  if (isRoot()) return SYSTEM_STATE_DIR;
  return join(xdg("XDG_STATE_HOME") ?? inHome(".local/state"), "prefetchd");
}

export function socketToServe(settings: Settings): string {
  if (settings.socket !== undefined) return settings.socket;
  if (isRoot()) return SYSTEM_SOCKET;
  const runtime = userRuntimeDir();
  return join(runtime === undefined ? stateDirOf(settings) : join(runtime, "prefetchd"), "prefetchd.sock");
}

/** By default it lies beside the default socket. A daemon with another socket has none unless `hint-dir` is set. */
export function hintDirOf(settings: Settings): string | undefined {
  const { socket, "hint-dir": given = socket === undefined ? join(socketToServe(settings), "../hints") : "off" } =
    settings;
  return given === "off" ? undefined : given;
}

/** As `socketsToTry`, for a command that uses the model. With only a state directory given, it uses no daemon. */
export function socketsForModel(settings: Settings): string[] {
  return settings["state-dir"] !== undefined && settings.socket === undefined ? [] : socketsToTry(settings);
}

/** The socket that was asked for; else the user's own daemon's, then the system's. */
export function socketsToTry(settings: Settings): string[] {
  const own = socketToServe(settings);
  return settings.socket !== undefined || own === SYSTEM_SOCKET ? [own] : [own, SYSTEM_SOCKET];
}
