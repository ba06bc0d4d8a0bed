import { LEARNING_SETTINGS, SETTING_NAMES } from "../daemon/settings";
import type { Command } from "./command";
import { optionsFor, under, value } from "./options";

export const command: Command = {
  summary: "run the daemon in the foreground",
  help: `Usage: prefetchd serve [OPTIONS]

Runs the daemon until SIGTERM or SIGINT. SIGHUP, or saving the file, reloads the settings.
Logs go to stderr, one JSON object a line. One daemon runs for each state directory.
Without --watch it learns from opens under the working directory.`,
  examples: ['prefetchd serve --watch /srv --exclude "*.log" --cache-size 1G'],
  options: {
    config: value("FILE", "read settings from a TOML file"),
    ...optionsFor(...SETTING_NAMES),
    ...under("Learning", optionsFor(...LEARNING_SETTINGS)),
  },
  operands: "none",
  async run({ flags }): Promise<number> {
    const { loadSettings } = await import("../daemon/config-file");
    const settings = loadSettings(flags);
    (await import("../daemon/runtime")).tuneRuntime("long");
    return (await import("../daemon/serve")).serve(
      settings,
      () => loadSettings(flags),
      flags.config as string | undefined,
    );
  },
};
