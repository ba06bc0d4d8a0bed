import { constants } from "node:os";
import { parseSettings } from "../../daemon/settings";
import { PathFilter } from "../../formats/path-filter";
import { sizeFrom } from "../../formats/values";
import { preparePool } from "../../kernel/addon";
import { causeOfErrno, PrefetchdError } from "../../protocol/errors";
import { pathFromText, printablePath } from "../../protocol/paths";
import { FileList } from "../../trees/file-list";
import { type PassOptions, type Totals, TreePass } from "../../trees/tree-pass";
import { type Call, flagValue, warn } from "../command";
import { openList, PathChecker, readList } from "../files/list-source";
import { Progress } from "../terminal/progress";
import { size } from "../terminal/text";
import { MAX_WARNINGS } from "../tuning";
import { parseRange, parseRate } from "./options";

export interface PassResult {
  totals: Totals;
  /** In order of path. Empty unless they were asked for. */
  files: FileList;
  /** The exit status: 1 if a named path is missing, or any file could not be read. */
  status: number;
}

/** Runs a pass over the paths of a call, with a progress bar and a warning for each file that cannot be read. */
export async function runTreePass(
  name: string,
  { flags, operands }: Call,
  action: PassOptions["action"],
  wants: "totals" | "files" | "runs",
): Promise<PassResult> {
  const { files: list, restore } = flags;
  if (operands.includes("") || (operands.length === 0 && list === undefined && restore === undefined)) {
    throw new PrefetchdError("usage", `${name} needs a PATH or --files LIST; see "prefetchd ${name} --help"`);
  }
  const options = { ...passOptions(flags, action), wantsRuns: wants === "runs" };
  const listed = typeof list === "string" ? readList(list, openList(list), flags) : [];
  const snapshot =
    typeof restore === "string"
      ? await (await import("../../formats/snapshot")).readSnapshot(restore, openList(restore))
      : [];
  void preparePool(0);

  const progress = new Progress(false);
  const files = new FileList();
  let [status, warnings] = [0, 0];
  const pass: TreePass = new TreePass(options, {
    found: wants === "totals" ? undefined : (path, visited) => files.add(path, visited),
    failed(path, errno, isNamed): void {
      // Files come and go while a tree is walked.
      if (errno === constants.errno.ENOENT && !isNamed) return;
      status = 1;
      progress.clear();
      if (++warnings <= MAX_WARNINGS || flags.verbose) warn(`skipping ${printablePath(path)}: ${causeOfErrno(errno)}`);
    },
    progressed(): void {
      if (flags.quiet || !progress.isDue) return;
      const { files, bytes } = pass.totals;
      progress.show(pass.doneBytes / Math.max(1, bytes), `${size(pass.doneBytes)} of ${size(bytes)}, ${files} files`);
    },
  });
  try {
    for (const paths of new PathChecker().batches(operands.map(pathFromText))) await pass.add(paths);
    for await (const paths of listed) await pass.add(paths);
    for (const reads of snapshot) await pass.addRanges(reads);
    await pass.finish();
  } finally {
    progress.clear();
  }
  if (warnings > MAX_WARNINGS && !flags.verbose) warn(`and ${warnings - MAX_WARNINGS} more; --verbose names them all`);
  return { totals: pass.totals, files, status };
}

function passOptions(flags: Call["flags"], action: PassOptions["action"]): Omit<PassOptions, "wantsRuns"> {
  const { include = [], exclude = [], "cache-size": limitBytes } = parseSettings(flags, (name) => `--${name}`);
  return {
    action,
    range: flagValue(flags, "range", parseRange) ?? [0, Number.POSITIVE_INFINITY],
    maxSizeBytes: flagValue(flags, "max-size", sizeFrom(0)) ?? Number.POSITIVE_INFINITY,
    limitBytes: (action === "warm" ? limitBytes : undefined) ?? Number.POSITIVE_INFINITY,
    bytesPerSecond: flagValue(flags, "rate", parseRate) ?? Number.POSITIVE_INFINITY,
    yields: flags.yield === true,
    follow: flags.follow === true,
    oneFileSystem: flags["one-file-system"] === true,
    countLinks: flags["count-links"] === true,
    filter: new PathFilter(include, exclude),
  };
}
