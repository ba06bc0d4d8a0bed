import { basename } from "node:path";
import { resolveSettings } from "../daemon/settings";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { startChild } from "./child";
import { type Command, warn } from "./command";

export const command: Command = {
  summary: "run a command while its files are prefetched",
  help: `Usage: prefetchd run --files LIST [OPTIONS] -- COMMAND [ARGUMENT...]

Starts COMMAND at once and reads the files in LIST ahead of it, in order. With no daemon it does
the reading itself. Exits as COMMAND does, even if prefetching fails.

  --files LIST       one path a line; - is stdin, which COMMAND gets too, and -0 is stdin with NULs
  -0, --null         paths in LIST end with NUL
  --socket PATH      the daemon's socket
  --state-dir DIR    the daemon's state directory
  --cache-size SIZE  the budget when no daemon answers

Examples:
  prefetchd run --files list -- xargs -a list grep -l TODO
  git ls-files -z | prefetchd run --files -0 -- xargs -0 sha256sum`,
  options: { files: "value", null: "switch", socket: "value", "state-dir": "value", "cache-size": "value" },
  operands: "command",
  async run({ flags, operands }): Promise<number> {
    const { files } = flags;
    if (!operands[0]) throw new PrefetchdError("usage", 'no command to run; see "prefetchd run --help"');
    if (typeof files !== "string")
      throw new PrefetchdError("usage", 'run needs --files LIST; see "prefetchd run --help"');
    const settings = resolveSettings(flags);
    const child = startChild(operands, files === "-" || files === "-0" ? "pipe" : "inherit");

    let warned = false;
    const giveUp = (error: unknown): void => {
      if (!warned) warn(`not prefetching: ${causeOf(error)}`);
      warned = true;
    };
    process.on("uncaughtException", giveUp);
    if (child.process !== undefined) {
      const job = { files, flags, settings, name: `run ${basename(operands[0])}`, stdin: child.process.stdin, giveUp };
      import("./run-list").then(({ prefetchList }) => prefetchList(job)).catch(giveUp);
    }
    return child.status;
  },
};
