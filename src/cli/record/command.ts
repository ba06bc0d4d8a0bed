import { optionsFor } from "../../daemon/settings";
import type { Command } from "../command";
import { DEFAULT_OUTPUT } from "./trace-file";

export const command: Command = {
  summary: "write a trace of opens, hints and accesses",
  help: `Usage: prefetchd record [OPTIONS] [-- COMMAND [ARGUMENT...]]

Writes a trace for "prefetchd simulate". With COMMAND it records that and its descendants, and exits
as COMMAND does. Without, it records everything under --watch until interrupted. Record a warm run:
the time between events is taken as compute time.

  -o, --output FILE  where to write; a name that ends in .gz is gzipped, and - is stdout
                     (default: ${DEFAULT_OUTPUT}, if that does not exist)
  --duration TIME    with no COMMAND, stop after this long, such as 30s or 5m
  --socket PATH      the daemon whose clients' hints and accesses are recorded
  --watch DIR, --include GLOB, --exclude GLOB, --observer NAME
                     as for "prefetchd serve"

Examples:
  prefetchd record -o build.trace -- make
  sudo prefetchd record --watch /srv --duration 10m -o srv.trace.gz`,
  options: {
    output: "value",
    duration: "value",
    ...optionsFor("socket", "state-dir", "watch", "include", "exclude", "observer"),
  },
  letters: { o: "output" },
  operands: "command",
  run: async (call) => (await import("./recording")).record(call),
};
