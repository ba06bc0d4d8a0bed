import { PrefetchdError } from "../protocol/errors";
import { printable } from "../protocol/paths";

export const MIN_CACHE_BYTES = 2 ** 20;
/** The kernel's limit. Node cuts a longer name short without a word. */
const MAX_SOCKET_PATH_BYTES = 107;

/** Each setting has one name: its flag, its key in the file and, in capitals, its variable. */
const PARSERS = {
  socket: parseSocketPath,
  "state-dir": parsePath,
  "cache-size": parseCacheSize,
  policy: oneOf("tiptoe"),
  "log-level": oneOf("debug", "info", "warn", "error", "silent"),
};

export type SettingName = keyof typeof PARSERS;
export type Settings = { [Name in SettingName]?: ReturnType<(typeof PARSERS)[Name]> };
export const SETTING_NAMES = Object.keys(PARSERS) as SettingName[];

/** `where` names the place that a value came from, for the error. */
export function parseSettings(values: Record<string, unknown>, where: (name: SettingName) => string): Settings {
  const settings: Record<string, unknown> = {};
  for (const name of SETTING_NAMES) {
    const value = values[name];
    if (value === undefined) continue;
    try {
      if (typeof value !== "string" && typeof value !== "number") throw new Error("must be a string");
      settings[name] = PARSERS[name](String(value));
    } catch (error) {
      throw new PrefetchdError("usage", `${where(name)} ${(error as Error).message}`);
    }
  }
  return settings as Settings;
}

/** Flags beat the environment, which beats `base`. */
export function resolveSettings(flags: Record<string, unknown>, base: Settings = {}): Settings {
  const variable = (name: SettingName): string => `PREFETCHD_${name.toUpperCase().replaceAll("-", "_")}`;
  const environment = Object.fromEntries(SETTING_NAMES.map((name) => [name, process.env[variable(name)] || undefined]));
  return { ...base, ...parseSettings(environment, variable), ...parseSettings(flags, (name) => `--${name}`) };
}

function parsePath(text: string): string {
  if (text === "") throw new Error("must not be empty");
  return text;
}

function parseSocketPath(text: string): string {
  if (Buffer.byteLength(text) > MAX_SOCKET_PATH_BYTES) {
    throw new Error(`is too long: a socket's path may have ${MAX_SOCKET_PATH_BYTES} bytes`);
  }
  // Node would take a bare number for a TCP port.
  return parsePath(text).includes("/") ? text : `./${text}`;
}

function parseCacheSize(text: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(?:i?b)?|b)?$/i.exec(text.trim()) ?? [];
  if (amount === undefined) throw new Error(`must be a size such as 256M or 1.5GiB, not "${printable(text)}"`);
  const bytes = Math.floor(Number(amount) * 1024 ** (unit === "" ? 0 : "kmgt".indexOf(unit.toLowerCase()) + 1));
  if (bytes < MIN_CACHE_BYTES) throw new Error(`must be at least 1M, not "${text}"`);
  if (!Number.isSafeInteger(bytes)) throw new Error(`is too large: "${text}"`);
  return bytes;
}

function oneOf<Choice extends string>(...choices: Choice[]): (text: string) => Choice {
  return (text) => {
    if (choices.includes(text as Choice)) return text as Choice;
    throw new Error(`must be ${choices.length > 1 ? "one of " : ""}${choices.join(", ")}, not "${printable(text)}"`);
  };
}
