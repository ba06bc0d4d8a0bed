import { statSync } from "node:fs";
import { Link } from "../client/link";
import { socketsToTry } from "../client/locations";
import { resolveSettings } from "../daemon/settings";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { type BytePath, pathFromText, printable, readsJson } from "../protocol/paths";
import { type Command, print, warn } from "./command";
import { openList, PathChecker, readList } from "./files/list-source";
import { optionsFor, toggle, value } from "./options";
import { CHECKED_OPERANDS } from "./tuning";

export const command: Command = {
  summary: "tell the daemon which files will be read",
  help: `Usage: prefetchd hint [PATH...] [--files LIST] [OPTIONS]

Tells the daemon that these files will be read, in this order, and returns at once.`,
  examples: ["find src -type f | prefetchd hint --files - && make"],
  options: {
    files: value("LIST", "one path a line; - is stdin, and -0 is stdin with NULs"),
    null: toggle("paths in LIST end with NUL"),
    json: toggle('print {"accepted":N}'),
    ...optionsFor("socket", "state-dir"),
  },
  operands: "any",
  async run({ flags, operands }): Promise<number> {
    const { files } = flags;
    if (operands.length === 0 && files === undefined) {
      throw new PrefetchdError("usage", 'hint needs a PATH or --files LIST; see "prefetchd hint --help"');
    }
    const sockets = socketsToTry(resolveSettings(flags));
    const listed = typeof files === "string" ? readList(files, openList(files), flags) : [];
    const link = await Link.open(sockets);
    let accepted = 0;
    const hint = async (paths: BytePath[]): Promise<void> => {
      await link.request({ op: "hint" }, { readsJson: readsJson(paths) });
      accepted += paths.length;
    };
    await link.request({ op: "hello", name: "hint" });
    for (const paths of new PathChecker().batches(operands.map(pathFromText))) await hint(paths);
    for await (const paths of listed) await hint(paths);
    link.close();
    operands.slice(0, CHECKED_OPERANDS).forEach(warnIfNotAFile);
    if (flags.json) await print(`${JSON.stringify({ accepted })}\n`);
    return 0;
  },
};

function warnIfNotAFile(path: string): void {
  try {
    const found = statSync(path);
    if (found.isDirectory()) warn(`skipping ${printable(path)}: a directory; list its files with find and --files -`);
    else if (!found.isFile()) warn(`skipping ${printable(path)}: not a regular file`);
  } catch (error) {
    warn(`skipping ${printable(path)}: ${causeOf(error)}`);
  }
}
