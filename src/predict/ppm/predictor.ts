import type { BytePath } from "../../protocol/paths";
import type { Read } from "../../protocol/requests";
import { END, isFile, isProgram, type Name, symbolOf } from "../names";
import { CREDIT_PER_HIT, FIRST_CREDIT, INSTALMENT, NEAR_PLACES, PATTERN_OPENS, STEPS_ALLOWED, SUREST } from "../tuning";
import { type ChainSettings, chain, type Effort, type Guess } from "./chain";
import type { Entry } from "./entry";
import type { Program, Standing } from "./program";
import { isLarge, rangesToFetch } from "./ranges";
import { attend } from "./run-frequency";
import type { ModelSettings } from "./settings";
import { extend, type History, record, select } from "./trie";

export interface PpmSettings extends ModelSettings, ChainSettings {
  /** Whether opens are being handled long after they happened, so that a new plan would come too late. */
  isBehind?(): boolean;
}

/** What a predictor wants of the cache since it was last asked. */
export interface Orders {
  cancel: boolean;
  hints: Read[];
  /** Parts of large files. They are read long after their open, so they go in a stream of their own. */
  largeHints: Read[];
  opened: BytePath[];
}

/** Counts of files, for precision and coverage. */
export interface Score {
  opens: number;
  hinted: number;
  hintedAndOpened: number;
}

const EVEN_CHANCE = 0.5;

/**
 * Predicts one run of one process. It teaches the trie each file's first open, and keeps a plan: the opens that should come
 * next, in order. The problem is how far ahead to fetch, since a short lead leaves the device idle and a long wrong one
 * wastes it. A program that has proved predictable gets its whole plan at once. Any other earns its lead, called credit,
 * as TCP earns a window: a few files for each open that came in order, and half of it lost for each that did not.
 *
 *   plan:  a b c d e f g h i j k ...
 *              ▲ cursor    ▲ reach = cursor + credit
 *       opened │  hinted   │ not yet hinted
 *
 * An open of a known file that is not on the plan makes a new plan from there.
 */
export class PpmPredictor {
  history: History;
  /** By symbol, in order. */
  readonly seen = new Set<number>();
  readonly score: Score = { opens: 0, hinted: 0, hintedAndOpened: 0 };
  /** Files for which the caller should find a size, and what is resident. */
  readonly toSurvey = new Set<number>();
  readonly largeOpened: BytePath[] = [];

  private orders = noOrders();
  private guesses: Iterator<Guess> | undefined;
  /** The place of each guess in the present plan. */
  private places = new Map<number, number>();
  private unsent: Guess[] = [];
  private cursor = 0;
  /** Every guess so far, sent or not, and its probability. */
  private readonly predicted = new Map<number, number>();
  private readonly hinted = new Set<number>();
  private readonly effort: Effort = { steps: 0 };
  private readonly run: number;
  private readonly standing: Standing;
  private credit: number;
  private streak = 0;
  private misses = 0;

  /** A forked child goes on from its parent's `history`; a new program starts from its name. */
  constructor(
    readonly program: Program,
    private readonly settings: PpmSettings,
    history?: History,
  ) {
    this.standing = program.standing;
    this.credit = Math.min(FIRST_CREDIT[this.standing], settings.lookahead);
    this.history = history ?? [];
    this.run = (program.find(program.symbol)?.lastRun ?? 0) + (history === undefined ? 1 : 0);
    if (history === undefined) this.learn(program.name, program.symbol);
    this.seen.add(program.symbol);
    this.aim();
  }

  /** Whether `takeOrders` has more to plan even if nothing else is opened. */
  get isPlanning(): boolean {
    return this.guesses !== undefined && this.places.size < this.reach;
  }

  private get reach(): number {
    return this.cursor + Math.min(this.credit, this.settings.lookahead);
  }

  /** Returns whether the program had never opened it before. */
  opened(name: Name): boolean {
    const symbol = symbolOf(name);
    if (this.seen.has(symbol)) return false;
    // The plan is extended before this open is learned, or the open would count as having been predicted.
    this.plan(this.cursor + (this.credit > 0 ? NEAR_PLACES : PATTERN_OPENS), symbol);
    const place = this.places.get(symbol);
    const isNew = this.learn(name, symbol);
    this.seen.add(symbol);
    if (isFile(name)) this.noteFile(name, symbol);
    else if (isNew) this.toSurvey.add(symbol);
    if (this.settings.lookahead === 1) this.aim();
    else if (place !== undefined) this.confirm(place, symbol);
    else if (!isNew) this.missed(symbol);
    else if (this.standing !== "proven") this.loseCredit();
    return isNew;
  }

  /** Opens went unseen, so the next one did not follow the last. */
  interrupt(): void {
    this.history = [];
  }

  takeOrders(): Orders {
    this.plan(Math.min(this.reach, this.places.size + Math.min(INSTALMENT.most, INSTALMENT.first + this.places.size)));
    const room =
      this.settings.lookahead === 1 ? this.unsent.length : this.reach - (this.places.size - this.unsent.length);
    const mayHint = this.credit > 0 || this.settings.lookahead === 1;
    for (const guess of this.unsent.splice(0, Math.max(0, room))) if (mayHint) this.hint(guess);
    const { orders } = this;
    this.orders = noOrders();
    return orders;
  }

  /** Learns that the run ends here, and how well it was predicted. */
  end(): void {
    const { program, predicted } = this;
    record(program, this.settings, this.history, END);
    // A file that is no longer opened may have been deleted.
    for (const symbol of this.hinted) if (!this.seen.has(symbol) && predicted.has(symbol)) this.toSurvey.add(symbol);
    if (predicted.size === 0) return;
    let [staked, won] = [0, 0];
    for (const [symbol, probability] of predicted) {
      staked += probability;
      if (this.seen.has(symbol)) won += probability;
    }
    program.score(won / staked);
  }

  private learn(name: Name, symbol: number): boolean {
    const isNew = this.program.add(name, symbol);
    record(this.program, this.settings, this.history, symbol);
    attend(this.program.change(symbol) as Entry, this.run);
    this.history = extend(this.history, symbol, this.settings.order);
    return isNew;
  }

  private noteFile(name: Name, symbol: number): void {
    const entry = this.program.change(symbol);
    if (entry === undefined) return;
    entry.gone = false;
    this.score.opens++;
    if (this.hinted.has(symbol) && this.predicted.has(symbol)) this.score.hintedAndOpened++;
    // Now and then a small file is measured again, in case it has grown.
    const isDue = entry.sizeBytes === undefined || entry.partition.count === this.settings.countCeiling;
    if (isDue || isLarge(entry)) this.toSurvey.add(symbol);
    if (!isLarge(entry)) this.orders.opened.push(name);
    else {
      this.largeOpened.push(name);
      this.hint({ program: this.program, entry, probability: 1 });
    }
  }

  private confirm(place: number, symbol: number): void {
    if (Math.abs(place - this.cursor) <= NEAR_PLACES) {
      this.cursor = Math.max(this.cursor, place + 1);
      this.streak++;
    } else if (this.standing === "poor") this.loseCredit();
    if (this.streak >= PATTERN_OPENS || this.credit > 0) this.credit += CREDIT_PER_HIT;
    // An unlikely open shows which branch the program took, so the plan, which still covers them all, is made again.
    if (this.standing !== "proven" && (this.predicted.get(symbol) ?? 1) <= EVEN_CHANCE) this.reaim();
  }

  /** Handles the open of a known file that was not on the plan. */
  private missed(symbol: number): void {
    // The program has outrun the planning, and may well be on the plan.
    if (this.isPlanning) this.plan(Math.min(this.reach, this.places.size + INSTALMENT.toCatchUp), symbol);
    const place = this.places.get(symbol);
    if (place !== undefined) {
      this.cursor = place + 1;
      return;
    }
    if (++this.misses === PATTERN_OPENS) this.credit = Math.min(this.credit, CREDIT_PER_HIT * this.streak);
    if (this.misses > PATTERN_OPENS || this.standing !== "proven") this.loseCredit();
    this.streak = 0;
    this.reaim();
  }

  private loseCredit(): void {
    this.credit = this.standing === "poor" ? 0 : Math.floor(this.credit / 2);
    this.streak = 0;
  }

  /** Plans again from the present context. The old plan's hints are cancelled unless the new one soon rejoins it. */
  private reaim(): void {
    const files = this.seen.size + this.predicted.size;
    if (this.effort.steps > STEPS_ALLOWED.atFirst + STEPS_ALLOWED.perFile * files || this.settings.isBehind?.()) return;
    const old = this.places;
    this.aim();
    if (this.hinted.size === 0) return;
    this.plan(NEAR_PLACES);
    if ([...this.places.keys()].some((planned) => old.has(planned) && !this.seen.has(planned))) return;
    this.orders.cancel = true;
    this.orders.hints = [];
    for (const planned of old.keys()) if (!this.seen.has(planned)) this.hinted.delete(planned);
  }

  private aim(): void {
    const { program, history, settings } = this;
    this.places = new Map();
    this.unsent = [];
    this.cursor = 0;
    if (settings.lookahead > 1) {
      this.guesses = chain(program, history, settings, this.effort);
      return;
    }
    for (const { symbol, probability } of select(program, history, settings.threshold)) {
      const entry = program.find(symbol);
      if (entry !== undefined) this.append({ program, entry, probability });
    }
  }

  /** Extends the plan to `length` guesses, or until it holds the symbol `until`. */
  private plan(length: number, until?: number): void {
    while (this.guesses !== undefined && this.places.size < length && !this.places.has(until ?? END)) {
      const { done, value } = this.guesses.next();
      if (done) this.guesses = undefined;
      else this.append(value);
    }
  }

  private append(guess: Guess): void {
    const { symbol } = guess.entry.partition;
    const isOwn = guess.program === this.program;
    if (isOwn && !this.seen.has(symbol)) this.predicted.set(symbol, guess.probability);
    if (this.places.has(symbol) || (isOwn && this.seen.has(symbol))) return;
    this.places.set(symbol, this.places.size);
    this.unsent.push(guess);
  }

  private hint({ program, entry, probability }: Guess): void {
    const { name: path, partition } = entry;
    const wasOpened = program === this.program && this.seen.has(partition.symbol);
    if (isProgram(path) || this.hinted.has(partition.symbol) || (wasOpened && !isLarge(entry))) return;
    if (this.standing === "poor" && probability <= EVEN_CHANCE) return;
    this.hinted.add(partition.symbol);
    if (program === this.program && !wasOpened && isFile(path)) this.score.hinted++;
    const hints = isLarge(entry) ? this.orders.largeHints : this.orders.hints;
    for (const [offset, length] of rangesToFetch(entry))
      hints.push({ path, offset, length, probability: SUREST * probability });
  }
}

function noOrders(): Orders {
  return { cancel: false, hints: [], largeHints: [], opened: [] };
}
