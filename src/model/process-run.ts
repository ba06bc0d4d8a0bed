import { constants } from "node:os";
import { BLOCK_PAGES } from "../cache/block-table";
import { type Credentials, PAGE_BYTES } from "../kernel/addon";
import { survey } from "../kernel/survey";
import { isFile, isProgram } from "../predict/names";
import type { Orders, PpmPredictor } from "../predict/ppm/predictor";
import { learnRanges } from "../predict/ppm/ranges";
import { MAX_RESIDENT_BYTES, SMALL_BYTES } from "../predict/tuning";
import type { BytePath } from "../protocol/paths";

/** What one process's run asks of the cache. */
export interface GuessMessage extends Orders {
  processRun: number;
  credentials: Credentials;
  /** Present on its last message: the large files that were opened. */
  ended?: BytePath[];
}

const SURVEY_LIMITS = { aboveBytes: SMALL_BYTES, maxListedBytes: MAX_RESIDENT_BYTES };
/** Only the start of a larger file is looked at. */
const MAX_SURVEYED_BYTES = 2 ** 40;
const { ENOENT, ENOTSUP } = constants.errno;

/**
 * One run of one process. It does the I/O for its predictor, which is pure: it sends the predictor's orders to the cache, and
 * surveys the opened files with their user's rights, to learn their sizes and which of their parts are in memory.
 */
export class ProcessRun {
  /** Some of its opens went unseen, so neither its end nor its precision means anything. */
  torn = false;
  /** Its guesses cannot be acted on just now, so it plans no further than its opens take it. */
  isResting = false;
  /** Files that may be large. What the run used of them is known only at its end. */
  private readonly surveyAgain = new Set<number>();
  /** Files whose ranges come from a survey in the middle of this run. */
  private readonly provisional = new Set<number>();
  private sentAny = false;

  /** `hinted`: something has been fetched for it already, on its parent's orders. */
  constructor(
    readonly id: number,
    readonly predictor: PpmPredictor,
    private readonly credentials: Credentials,
    private readonly send: (message: GuessMessage) => void,
    public hinted: boolean,
  ) {}

  sendOrders(ended?: BytePath[]): void {
    const orders = this.predictor.takeOrders();
    const hints = ended === undefined ? orders.hints.length + orders.largeHints.length : 0;
    this.hinted ||= hints > 0;
    const hasNews = hints > 0 || orders.cancel || (this.hinted && orders.opened.length + (ended?.length ?? 0) > 0);
    if (!hasNews && !(ended !== undefined && this.sentAny)) return;
    this.sentAny = true;
    this.send({ ...orders, processRun: this.id, credentials: this.credentials, ended });
  }

  /** Withdraws its guesses. It must be ended next. */
  giveUp(): void {
    this.torn = true;
    this.send({
      cancel: true,
      hints: [],
      largeHints: [],
      opened: [],
      processRun: this.id,
      credentials: this.credentials,
    });
  }

  end(): Promise<void> {
    const { predictor } = this;
    this.sendOrders(predictor.largeOpened);
    if (!this.torn) predictor.end();
    for (const symbol of this.surveyAgain) predictor.toSurvey.add(symbol);
    return this.survey(true);
  }

  /** A survey before the end keeps the last one short, and leaves something if the disk is unmounted at once. */
  async survey(final: boolean): Promise<void> {
    const { program, toSurvey, seen } = this.predictor;
    const entries = [...toSurvey]
      .flatMap((symbol) => program.find(symbol) ?? [])
      .filter(({ name }) => !isProgram(name));
    toSurvey.clear();
    if (entries.length === 0) return;
    for (const { partition, sizeBytes } of entries) {
      if (sizeBytes === undefined || sizeBytes > SMALL_BYTES) this.surveyAgain.add(partition.symbol);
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
      if (sizeBytes <= SMALL_BYTES) this.surveyAgain.delete(symbol);
      if (!final && entry.ranges.length > 0) continue;
      // `learnRanges` tests an earlier run's ranges against this one's. Those from earlier in this run are just replaced.
      if (resident.length > 0 && this.provisional.has(symbol)) entry.ranges = [];
      if (!final && resident.length > 0) this.provisional.add(symbol);
      learnRanges(entry, inBlocks(resident), isExecutable !== 0);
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
