import { basename } from "node:path";
import { checkWatched, optionsFor, resolveSettings } from "../daemon/settings";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { endLike, startChild } from "./child";
import { type Command, isStdin, warn } from "./command";

export const command: Command = {
  summary: "run a command while its files are prefetched",
  help: `Usage: prefetchd run [--files LIST] [OPTIONS] -- COMMAND [ARGUMENT...]

Runs COMMAND and reads its files ahead of it: those in LIST, in order, or else those that earlier
runs opened. With no daemon it does the work itself. Exits as COMMAND does, even if prefetching fails.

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
  async run({ flags, operands }): Promise<number> {
    const { files } = flags;
    if (!operands[0]) throw new PrefetchdError("usage", 'no command to run; see "prefetchd run --help"');
    const settings = resolveSettings(flags);
    checkWatched(settings);

    let warned = false;
    const giveUp = (error: unknown): undefined => {
      if (!warned) warn(`not prefetching: ${causeOf(error)}`);
      warned = true;
    };
    process.on("uncaughtException", giveUp);
    if (typeof files !== "string") {
      const finish = await import("./run-learned")
        .then((learned) => learned.prepareLearnedRun(operands, settings))
        .catch(giveUp);
      const end = await startChild(operands, "inherit").ended;
      await finish?.().catch(giveUp);
      return endLike(end);
    }
    const child = startChild(operands, isStdin(files) ? "pipe" : "inherit");
    if (child.process !== undefined) {
      const job = { files, flags, settings, name: `run ${basename(operands[0])}`, stdin: child.process.stdin, giveUp };
      import("./run-list").then(({ prefetchList }) => prefetchList(job)).catch(giveUp);
    }
    return endLike(await child.ended);
  },
};
