import { optionsFor, SETTING_NAMES } from "../daemon/settings";
import type { Command } from "./command";

export const command: Command = {
  summary: "run the daemon in the foreground",
  help: `Usage: prefetchd serve [OPTIONS]

Runs the daemon until SIGTERM or SIGINT. SIGHUP, or saving the file, reloads the settings.
Logs go to stderr, one JSON object a line.

  --config FILE      read settings from a TOML file
  --socket PATH      where to listen
  --state-dir DIR    one daemon runs for each state directory
  --hint-dir DIR     prefetch what its *.hints files name, or off (default: beside the default socket)
  --metrics PORT     serve Prometheus metrics on the loopback address
  --cache-size SIZE  the budget, such as 256M or 10% (default: a quarter of available memory)
  --policy NAME      tiptoe (default), tip2, lru-sp-aggressive or lru-sp-forestall
  --log-level LEVEL  debug, info (default), warn, error or silent

Learning:
  --watch DIR        learn from opens under DIR; may be repeated (default: the working directory)
  --include GLOB     learn only paths that match; may be repeated
  --exclude GLOB     never learn paths that match; may be repeated
  --observer NAME    auto (default), fanotify, inotify or off
  --on-battery WHAT  pause (default) or run
  --model-size SIZE  the cap on the model's file (default 256M)
  --order N, --threshold P, --partition-size N, --count-ceiling N, --lookahead N
                     the model's own settings; see config/prefetchd.toml

Example:
  prefetchd serve --watch /srv --exclude "*.log" --cache-size 1G`,
  options: { config: "value", ...optionsFor(...SETTING_NAMES) },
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
