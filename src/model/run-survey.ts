import { constants } from "node:os";
import type { Credentials } from "../kernel/addon";
import { type Surveyed, survey } from "../kernel/survey";
import { isFile, type Name } from "../predict/names";
import type { Entry } from "../predict/ppm/entry";
import type { Program } from "../predict/ppm/program";
import { learnRanges, noteOrder, pairs, usedShare } from "../predict/ppm/ranges";
import type { FileSample } from "../predict/predictor";
import { MAX_CACHED_BYTES, MAX_RANGES, SMALL_BYTES } from "../predict/tuning";
import { SURVEY } from "./tuning";

/** Only the start of a larger file is looked at. */
const MAX_SURVEYED_BYTES = 2 ** 40;
const { ENOENT, ENOTSUP } = constants.errno;

/** What a survey needs of its run. */
export interface Surveyable {
  readonly program: Program;
  /** The symbols that the run has taught. */
  readonly taught: ReadonlySet<number>;
  /** Entries to be looked at, and the names that their files have in this run. */
  readonly toSurvey: Map<number, Name>;
  readonly isServer: boolean;
  /** Whether parts of the file had to be fetched for this run. */
  wasFetched(name: Name): boolean;
  /** The run has read this share of a large file's known ranges. */
  used(name: Name, share: number): void;
}

/** Looks at the files that one run has opened, with its user's rights, to learn their sizes and which parts are in memory. */
export class RunSurvey {
  /** Files that may be large. What the run used of them is known only at its end. */
  private readonly again = new Map<number, Name>();
  /** Files whose ranges come from a survey in the middle of this run. */
  private readonly provisional = new Set<number>();
  /** Large files that were looked at while the run was reading. */
  private readonly sampled = new Map<Name, { firstBytes: number; order: Map<number, number> }>();

  constructor(
    private readonly run: Surveyable,
    private readonly credentials: Credentials,
  ) {}

  get isDue(): boolean {
    return this.run.toSurvey.size + this.again.size > 0;
  }

  /** Returns what is in memory of those that are large, and remembers in what order their parts have come. */
  async sample(names: Name[]): Promise<FileSample[]> {
    const results = names.length === 0 ? [] : await this.look(names, Number.POSITIVE_INFINITY);
    return results.flatMap(({ sizeBytes, residentBytes, resident }, index) => {
      if (resident.length === 0 || resident.length > 2 * MAX_RANGES) return [];
      const name = names[index];
      const known = this.sampled.get(name) ?? { firstBytes: residentBytes, order: new Map() };
      this.sampled.set(name, known);
      noteOrder(known.order, resident);
      return { name, sizeBytes, residentBytes, resident };
    });
  }

  /** A survey before the end keeps the last one short, and leaves something if the disk is unmounted at once. */
  async survey(final: boolean): Promise<void> {
    const { program, toSurvey, taught } = this.run;
    const wanted = [...new Map([...toSurvey, ...(final ? this.again : [])])].filter(([symbol]) => program.find(symbol));
    toSurvey.clear();
    if (wanted.length === 0) return;
    for (const [symbol, name] of wanted) this.again.set(symbol, name);
    // Listing all of a huge file that is only cached would take long and teach nothing.
    const isAnyCold = wanted.some(([, name]) => this.sampled.has(name) || this.run.wasFetched(name));
    const names = wanted.map(([, name]) => name);
    const results = await this.look(names, isAnyCold ? Number.POSITIVE_INFINITY : MAX_CACHED_BYTES.part);
    for (const [index, found] of results.entries()) {
      const [symbol, name] = wanted[index];
      const { error: errno, sizeBytes } = found;
      const entry = taught.has(symbol) || errno === ENOENT ? program.change(symbol) : undefined;
      if (sizeBytes <= SMALL_BYTES || entry === undefined) this.again.delete(symbol);
      if (entry === undefined) continue;
      entry.gone = errno === ENOENT;
      if (errno !== 0 && (errno !== ENOTSUP || isFile(name))) continue;
      // A file that has shrunk was replaced, and what was used of the old one says little.
      if (sizeBytes <= SMALL_BYTES || pairs(entry.ranges).some(([offset]) => offset >= sizeBytes)) entry.ranges = [];
      entry.sizeBytes = sizeBytes;
      if (final || entry.ranges.length === 0) this.learn(entry, name, found, final);
    }
  }

  private learn(entry: Entry, name: Name, { resident, residentBytes, isExecutable }: Surveyed, final: boolean): void {
    if (resident.length === 0 || resident.length > 2 * MAX_RANGES) return;
    const { run } = this;
    const { symbol } = entry.partition;
    // `learnRanges` tests an earlier run's ranges against this one's. Those from earlier in this run are just replaced.
    if (this.provisional.has(symbol)) entry.ranges = [];
    if (!final) this.provisional.add(symbol);
    const { firstBytes = Number.POSITIVE_INFINITY, order } = this.sampled.get(name) ?? {};
    const wasCold = residentBytes > firstBytes || run.wasFetched(name);
    run.used(name, usedShare(entry, resident));
    learnRanges(entry, { resident, isExecutable: isExecutable !== 0, wasCold, isServer: run.isServer, order });
  }

  private async look(names: Name[], maxListedBytes: number): Promise<Surveyed[]> {
    const ranges = names.map((path) => ({ path, offset: 0, length: MAX_SURVEYED_BYTES }));
    const each = Math.max(SURVEY.leastFiles, Math.ceil(ranges.length / SURVEY.tasks));
    const parts = Array.from({ length: Math.ceil(ranges.length / each) }, (_, part) =>
      survey(ranges.slice(part * each, (part + 1) * each), this.credentials, {
        aboveBytes: SMALL_BYTES,
        maxListedBytes,
      }),
    );
    return (await Promise.all(parts)).flat();
  }
}
