import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import { decodeText } from "../formats/text-encoding";
import { didYouMean } from "../formats/values";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { printable } from "../protocol/paths";
import {
  checkWatched,
  parseSettings,
  resolveSettings,
  SETTING_NAMES,
  type SettingName,
  type Settings,
} from "./settings";

const PATH_SETTINGS: SettingName[] = ["socket", "state-dir", "hint-dir", "watch"];

/** A command's settings, checked, with those of its `--config`. */
export function loadSettings(flags: Record<string, unknown>): Settings {
  const settings = resolveSettings(flags, typeof flags.config === "string" ? readConfigFile(flags.config) : {});
  checkWatched(settings);
  return settings;
}

/** A relative path in the file is relative to the file. */
function readConfigFile(path: string): Settings {
  const values = readTable(path);
  const anchor = (value: unknown): unknown =>
    typeof value === "string" && value !== "" ? resolve(dirname(path), value) : value;
  for (const [key, value] of Object.entries(values)) {
    if (!SETTING_NAMES.includes(key as SettingName)) {
      const advice = didYouMean(key, SETTING_NAMES) || `; use ${SETTING_NAMES.join(", ")}`;
      throw new PrefetchdError("usage", `${path}: unknown key "${printable(key)}"${advice}`);
    }
    if (PATH_SETTINGS.includes(key as SettingName) && !(key === "hint-dir" && value === "off"))
      values[key] = Array.isArray(value) ? value.map(anchor) : anchor(value);
  }
  return parseSettings(values, (name) => `${path}: ${name}`);
}

function readTable(path: string): Record<string, unknown> {
  try {
    return parse(decodeText(readFileSync(path)).replace(/\r\n?/g, "\n"));
  } catch (error) {
    if (!(error instanceof TomlError)) throw new PrefetchdError("usage", `cannot read ${path}: ${causeOf(error)}`);
    throw new PrefetchdError("usage", `${path}, line ${error.line}: ${error.message.split("\n")[0]}`);
  }
}
