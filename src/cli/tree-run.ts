import { constants } from "node:os";
import { parseSettings } from "../daemon/settings";
import { sizeFrom } from "../daemon/values";
import { preparePool } from "../io/addon";
import { causeOfErrno, PrefetchdError } from "../protocol/errors";
import { PathFilter } from "../protocol/path-filter";
import { type BytePath, pathFromText, printablePath } from "../protocol/paths";
import { Sweep, type SweepOptions, type Totals } from "../trees/sweep";
import type { Visited } from "../trees/visit";
import { type Call, flagValue, warn } from "./command";
import { openList, PathChecker, readList } from "./list-source";
import { Progress } from "./progress";
import { size } from "./text";
import { parseRange } from "./tree-options";

export interface SweepResult {
  totals: Totals;
  /** In order of path. Empty unless they were asked for. */
  files: (Visited & { path: BytePath })[];
  /** 1 if something that was named, or that is there, could not be read. */
  status: number;
}

const MAX_WARNINGS = 20;

/** Sweeps what a call names, with a progress bar, and names what it has to skip. */
export async function sweepCall(
  name: string,
  { flags, operands }: Call,
  action: SweepOptions["action"],
  wants: "totals" | "files" | "runs",
): Promise<SweepResult> {
  const { files: list, restore } = flags;
  if (operands.includes("") || (operands.length === 0 && list === undefined && restore === undefined)) {
    throw new PrefetchdError("usage", `${name} needs a PATH or --files LIST; see "prefetchd ${name} --help"`);
  }
  const options = { ...sweepOptions(flags, action), wantsRuns: wants === "runs" };
  const listed = typeof list === "string" ? readList(list, openList(list), flags) : [];
  const snapshot = typeof restore === "string" ? await (await import("./snapshot")).readSnapshot(restore) : [];
  void preparePool(0);

  const progress = new Progress(false);
  const files: SweepResult["files"] = [];
  let [status, warnings] = [0, 0];
  const sweep: Sweep = new Sweep(options, {
    found: wants === "totals" ? undefined : (path, visited) => files.push({ ...visited, path }),
    failed(path, errno, isNamed): void {
      // Files come and go while a tree is walked.
      if (errno === constants.errno.ENOENT && !isNamed) return;
      status = 1;
      progress.clear();
      if (++warnings <= MAX_WARNINGS || flags.verbose) warn(`skipping ${printablePath(path)}: ${causeOfErrno(errno)}`);
    },
    progressed(): void {
      if (flags.quiet || !progress.isDue) return;
      const { files, bytes } = sweep.totals;
      progress.show(sweep.doneBytes / Math.max(1, bytes), `${size(sweep.doneBytes)} of ${size(bytes)}, ${files} files`);
    },
  });
  try {
    for (const paths of new PathChecker().batches(operands.map(pathFromText))) await sweep.add(paths);
    for await (const paths of listed) await sweep.add(paths);
    for (const reads of snapshot) await sweep.addRanges(reads);
    await sweep.finish();
  } finally {
    progress.clear();
  }
  if (warnings > MAX_WARNINGS && !flags.verbose) warn(`and ${warnings - MAX_WARNINGS} more; --verbose names them all`);
  return { totals: sweep.totals, files: files.sort((a, b) => (a.path < b.path ? -1 : 1)), status };
}

function sweepOptions(flags: Call["flags"], action: SweepOptions["action"]): Omit<SweepOptions, "wantsRuns"> {
  const { include = [], exclude = [], "cache-size": limitBytes } = parseSettings(flags, (name) => `--${name}`);
  return {
    action,
    range: flagValue(flags, "range", parseRange) ?? [0, Number.POSITIVE_INFINITY],
    maxSizeBytes: flagValue(flags, "max-size", sizeFrom(0)) ?? Number.POSITIVE_INFINITY,
    limitBytes: (action === "warm" ? limitBytes : undefined) ?? Number.POSITIVE_INFINITY,
    follow: flags.follow === true,
    oneFileSystem: flags["one-file-system"] === true,
    countLinks: flags["count-links"] === true,
    filter: new PathFilter(include, exclude),
  };
}
