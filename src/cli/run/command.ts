import { checkWatched, optionsFor, resolveSettings } from "../../daemon/settings";
import { PrefetchdError } from "../../protocol/errors";
import type { Command } from "../command";

/** native/launcher/options.cc reads these options too, and leaves help and every error to this file. */
export const command: Command = {
  summary: "run a command while its files are prefetched",
  help: `Usage: prefetchd run [--files LIST] [OPTIONS] -- COMMAND [ARGUMENT...]

Runs COMMAND and reads its files ahead of it: those in LIST, in order, or else those that earlier
runs opened. With no daemon it does the work itself. COMMAND runs as under env, even if prefetching fails.

  --files LIST       one path a line; - is stdin, which COMMAND gets too, and -0 is stdin with NULs
  -0, --null         paths in LIST end with NUL
  --socket PATH      the daemon's socket
  --state-dir DIR    where the model is

With no daemon, as for "prefetchd serve":
  --cache-size SIZE, --watch DIR, --include GLOB, --exclude GLOB, --observer NAME

Examples:
  prefetchd run -- npm test
  prefetchd run --files list -- xargs -a list grep -l TODO
  git ls-files -z | prefetchd run --files -0 -- xargs -0 sha256sum`,
  options: {
    files: "value",
    null: "switch",
    ...optionsFor("socket", "state-dir", "cache-size", "watch", "include", "exclude", "observer"),
  },
  operands: "command",
  async run(call): Promise<number> {
    if (!call.operands[0]) throw new PrefetchdError("usage", 'no command to run; see "prefetchd run --help"');
    checkWatched(resolveSettings(call.flags));
    return (await import("./handover")).handOver(call);
  },
};
