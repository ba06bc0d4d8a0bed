import { resolveSettings } from "../daemon/settings";
import type { Command } from "./command";

export const command: Command = {
  summary: "run the daemon in the foreground",
  help: `Usage: prefetchd serve [OPTIONS]

Runs the daemon until SIGTERM or SIGINT. Logs go to stderr, one JSON object a line.

  --config FILE      read settings from a TOML file
  --socket PATH      where to listen
  --state-dir DIR    one daemon runs for each state directory
  --cache-size SIZE  the budget, such as 256M (default: a quarter of available memory)
  --policy NAME      tiptoe
  --log-level LEVEL  debug, info (default), warn, error or silent

Example:
  prefetchd serve --cache-size 1G`,
  options: {
    config: "value",
    socket: "value",
    "state-dir": "value",
    "cache-size": "value",
    policy: "value",
    "log-level": "value",
  },
  operands: "none",
  async run({ flags }): Promise<number> {
    const { config } = flags;
    const fromFile = typeof config === "string" ? (await import("../daemon/config-file")).readConfigFile(config) : {};
    const settings = resolveSettings(flags, fromFile);
    await (await import("../daemon/daemon")).serve(settings);
    return 0;
  },
};
