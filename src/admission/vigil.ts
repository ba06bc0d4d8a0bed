import type { Credentials } from "../kernel/addon";
import type { Model } from "../model/model";
import { END, type Name, symbolOf } from "../predict/names";
import type { Program } from "../predict/ppm/program";
import { type History, successors } from "../predict/ppm/trie";
import { PRECISION } from "../predict/tuning";
import { probe } from "./probe";
import type { Pulse } from "./pulse";
import { CHECKED, MAX_REPLAYED, POLL_MS, RARE_SHARE } from "./tuning";

/** What a ProcessRun needs to take over from a Vigil. */
export interface Handover {
  history: History | undefined;
  opens: Name[];
  /** Earlier opens are lost. */
  torn: boolean;
}

/**
 * Passive monitoring of a known program that guesses cannot help: its files are cached, or it reads them faster than they
 * could be guessed. A Vigil neither plans nor teaches the trie. It asks for a ProcessRun when a sample of the program's
 * files is found cold, when the process waits for a device, or when it opens something that the model did not expect.
 */
export class Vigil {
  hasOutrun = false;
  private readonly seen = new Set<Name>();
  private opens: Name[] = [];
  private readonly phase = Math.floor(Math.random() * CHECKED.every);
  private torn = false;
  private isOver = false;
  private hasBranched = false;
  private timer: NodeJS.Timeout | undefined;

  /** `start` is a fork's inherited context. `onNeeded` is called from timers and replies, and never from a method. */
  constructor(
    readonly program: Program,
    private readonly order: number,
    private start: History | undefined,
    private readonly pulse: Pulse,
    private readonly onNeeded: () => void,
  ) {}

  get history(): History {
    const before = this.start ?? [this.program.symbol];
    return [...before, ...this.opens.slice(-this.order).map(symbolOf)].slice(-this.order);
  }

  get files(): number {
    return this.seen.size;
  }

  /** Whether the run stops short of where the program usually does. */
  get endsEarly(): boolean {
    return !this.torn && !this.expects(END);
  }

  /** Returns false if there is nothing to judge the program by. */
  probe(model: Model, credentials: Credentials): boolean {
    return probe(model, this.program, credentials, () => this.need());
  }

  /** Notes that the process outruns guessing. From now on its opens are not checked, and only a stall ends the Vigil. */
  outrun(): void {
    this.hasOutrun = true;
    this.torn = true;
  }

  /** Returns false if the model has something to learn. */
  opened(name: Name): boolean {
    if (this.seen.has(name)) return true;
    const { size } = this.seen.add(name);
    const isChecked = !this.hasOutrun && (size <= CHECKED.first || size % CHECKED.every === this.phase);
    const isExpected = !isChecked || this.expects(symbolOf(name));
    // Saving the entry again keeps it from ageing out.
    if (isChecked && isExpected) this.program.change(symbolOf(name));
    this.opens.push(name);
    return isExpected;
  }

  interrupt(): void {
    this.torn = true;
    this.start = [];
    this.opens = [];
  }

  /** Whether the process waits for a device. If not, it is looked at again, since a waiting process opens nothing. */
  isStalled(againInMs: number = POLL_MS.first): boolean {
    if (this.hasOutrun ? this.pulse.stalls() : this.pulse.hasRead()) return true;
    clearTimeout(this.timer);
    const look = (): unknown => this.isStalled(Math.min(2 * againInMs, POLL_MS.most)) && this.need();
    this.timer = setTimeout(look, againInMs).unref();
    return false;
  }

  /** The run is over. If it went the one way that the model knows, guesses would have been right. */
  end(): void {
    this.handOver();
    if (!this.torn && !this.hasBranched && this.start === undefined) this.program.score(1);
  }

  handOver(): Handover {
    this.isOver = true;
    clearTimeout(this.timer);
    const { start, opens, torn } = this;
    if (opens.length <= MAX_REPLAYED) return { history: start, opens, torn };
    return { history: [], opens: opens.slice(-MAX_REPLAYED), torn: true };
  }

  private need(): void {
    if (!this.isOver) this.onNeeded();
  }

  /** Whether the model predicts this symbol next. Just after lost events there is no context, and any known one passes. */
  private expects(symbol: number): boolean {
    const { history, program } = this;
    if (history.length === 0) return program.find(symbol) !== undefined;
    const next = successors(program, history);
    this.hasBranched ||= next.length > 0 && next[0].probability < PRECISION.proven;
    return next.some((one) => one.symbol === symbol && one.probability >= RARE_SHARE * next[0].probability);
  }
}
