import { constants } from "node:os";
import { BLOCK_PAGES } from "../cache/block-table";
import { type Credentials, PAGE_BYTES } from "../kernel/addon";
import { survey } from "../kernel/survey";
import { isFile, type Name } from "../predict/names";
import type { Program } from "../predict/ppm/program";
import { learnRanges, usedShare } from "../predict/ppm/ranges";
import { MAX_RESIDENT_BYTES, SMALL_BYTES } from "../predict/tuning";

const SURVEY_LIMITS = { aboveBytes: SMALL_BYTES, maxListedBytes: MAX_RESIDENT_BYTES };
/** Only the start of a larger file is looked at. */
const MAX_SURVEYED_BYTES = 2 ** 40;
const { ENOENT, ENOTSUP } = constants.errno;

/** What a survey needs of its run. */
export interface Surveyable {
  readonly program: Program;
  readonly seen: ReadonlySet<number>;
  readonly toSurvey: Set<number>;
}

/** Looks at the files that one run has opened, with its user's rights, to learn their sizes and which parts are in memory. */
export class RunSurvey {
  /** Files that may be large. What the run used of them is known only at its end. */
  private readonly again = new Set<number>();
  /** Files whose ranges come from a survey in the middle of this run. */
  private readonly provisional = new Set<number>();

  /** `onUsed` hears what share of a large file's known ranges the run has read. */
  constructor(
    private readonly run: Surveyable,
    private readonly credentials: Credentials,
    private readonly onUsed: (name: Name, share: number) => void,
  ) {}

  get isDue(): boolean {
    return this.run.toSurvey.size + this.again.size > 0;
  }

  /** A survey before the end keeps the last one short, and leaves something if the disk is unmounted at once. */
  async survey(final: boolean): Promise<void> {
    const { program, toSurvey, seen } = this.run;
    const entries = [...new Set([...toSurvey, ...(final ? this.again : [])])].flatMap(
      (symbol) => program.find(symbol) ?? [],
    );
    toSurvey.clear();
    if (entries.length === 0) return;
    for (const { partition, sizeBytes } of entries) {
      if (sizeBytes === undefined || sizeBytes > SMALL_BYTES) this.again.add(partition.symbol);
    }
    const results = await survey(
      entries.map(({ name }) => ({ path: name, offset: 0, length: MAX_SURVEYED_BYTES })),
      this.credentials,
      SURVEY_LIMITS,
    );
    for (const [index, { error: errno, sizeBytes, isExecutable, resident }] of results.entries()) {
      const { symbol } = entries[index].partition;
      const entry = seen.has(symbol) || errno === ENOENT ? program.change(symbol) : undefined;
      if (entry === undefined) continue;
      entry.gone = errno === ENOENT;
      if (errno !== 0 && (errno !== ENOTSUP || isFile(entry.name))) continue;
      // A file that has shrunk was replaced, and what was used of the old one says little.
      if (sizeBytes <= SMALL_BYTES || (entry.ranges.at(-2) ?? 0) >= sizeBytes) entry.ranges = [];
      entry.sizeBytes = sizeBytes;
      if (sizeBytes <= SMALL_BYTES) this.again.delete(symbol);
      if (resident.length === 0 || (!final && entry.ranges.length > 0)) continue;
      // `learnRanges` tests an earlier run's ranges against this one's. Those from earlier in this run are just replaced.
      if (this.provisional.has(symbol)) entry.ranges = [];
      if (!final) this.provisional.add(symbol);
      const ranges = inBlocks(resident);
      this.onUsed(entry.name, usedShare(entry, ranges));
      learnRanges(entry, ranges, isExecutable !== 0);
    }
  }
}

/** Rounds [offset, length, ...] up to whole pages, and cuts the ranges so that none crosses a block. */
function inBlocks(runs: Float64Array): number[] {
  const blockBytes = BLOCK_PAGES * PAGE_BYTES;
  const pieces: number[] = [];
  for (let at = 0; at < runs.length; at += 2) {
    const end = Math.ceil((runs[at] + runs[at + 1]) / PAGE_BYTES) * PAGE_BYTES;
    for (let from = runs[at], to = from; from < end; from = to) {
      to = Math.min(end, from - (from % blockBytes) + blockBytes);
      pieces.push(from, to - from);
    }
  }
  return pieces;
}
