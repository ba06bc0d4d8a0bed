import type { Invocation } from "../kernel/processes";
import type { Model } from "../model/model";
import { type GuessMessage, ProcessRun } from "../model/process-run";
import { type Name, UNKNOWN_PROGRAM } from "../predict/names";
import { MAX_OPENS_PER_EPISODE, PpmPredictor, type Score } from "../predict/ppm/predictor";
import type { Program } from "../predict/ppm/program";
import type { ModelSettings } from "../predict/ppm/settings";
import type { History } from "../predict/ppm/trie";
import { absolutePath, isWithin } from "../protocol/paths";
import { Pulse } from "./pulse";
import { Vigil } from "./vigil";
import type { WatchedProcess } from "./watched-process";

export interface TutorOptions {
  model: Model;
  settings: ModelSettings;
  send(message: GuessMessage): void;
  /** A process that seemed to need nothing now does. */
  woke(): void;
}

export interface Tally extends Score {
  /** First opens that a vigil saw, and no lesson. */
  unguessedOpens: number;
}

/** A program that outran its guesses and starts again this soon, as under xargs, will do so again. */
const SEQUEL_MS = 50;
/** Every open in a turn of the event loop happened before it, so a turn this long is working on the past. */
const BEHIND_MS = 50;

/** Gives each process a lesson or a vigil, and changes one for the other as its needs change. */
export class Tutor {
  private readonly surveys = new Set<Promise<void>>();
  private readonly ended: Tally = { opens: 0, hinted: 0, hintedAndOpened: 0, unguessedOpens: 0 };
  private outran = { key: "", untilMs: 0 };
  private lastProcessRunId = 0;
  private turnStartedMs: number | undefined;

  /** `onWoken`: between batches of opens, a process has been given a lesson, whose orders are waiting. */
  constructor(
    private readonly options: TutorOptions,
    private readonly onWoken: (process: WatchedProcess) => void,
  ) {}

  scoreWith(running: Iterable<WatchedProcess>): Tally {
    const sum = { ...this.ended };
    for (const { processRun, vigil } of running) {
      if (processRun !== undefined) add(sum, processRun.predictor.score);
      sum.unguessedOpens += vigil?.files ?? 0;
    }
    return sum;
  }

  /** Returns whether that taught anything. */
  teach(process: WatchedProcess, name: Name): boolean {
    process.pulse?.opened();
    if (process.vigil !== undefined) {
      const isExpected = process.vigil.opened(name);
      if (!isExpected || process.vigil.files >= MAX_OPENS_PER_EPISODE) this.wake(process);
      return !isExpected;
    }
    const { predictor } = this.processRunOf(process);
    const taught = predictor.opened(name);
    if (predictor.seen.size >= MAX_OPENS_PER_EPISODE) {
      this.end(process);
      this.processRunOf(process, predictor.history);
    }
    return taught;
  }

  /** Starts a vigil if that may be enough, and else a lesson. */
  begin(process: WatchedProcess, history: History | undefined, isNewProgram: boolean): void {
    const { model } = this.options;
    model.refresh();
    const program = model.program(process.credentials.uid, process.name ?? UNKNOWN_PROGRAM);
    const pulse = program.isKnown ? new Pulse(process.pid) : undefined;
    process.pulse = pulse?.isKnown ? pulse : undefined;
    if (pulse?.isKnown && this.outran.key === program.key && performance.now() < this.outran.untilMs) {
      this.watch(process, program, history, pulse).outrun();
      return;
    }
    if (pulse?.isKnown && !(isNewProgram && pulse.hasEverRead)) {
      if (this.watch(process, program, history, pulse).probe(model, process.credentials)) return;
      process.vigil = undefined;
    }
    this.processRunOf(process, history);
  }

  /** After a batch of its opens. */
  review(process: WatchedProcess): void {
    if (process.vigil?.isStalled()) this.wake(process);
    else if (process.processRun !== undefined && process.pulse?.outruns()) this.retire(process);
  }

  survey({ processRun }: WatchedProcess): void {
    if (processRun !== undefined) this.keep(processRun.survey(false));
  }

  surveyed(): Promise<unknown> {
    return Promise.all(this.surveys);
  }

  private watch(process: WatchedProcess, program: Program, history: History | undefined, pulse: Pulse): Vigil {
    process.vigil = new Vigil(program, this.options.settings.order, history, pulse, () => {
      this.wake(process);
      this.onWoken(process);
    });
    return process.vigil;
  }

  /** From vigil to lesson. */
  private wake(process: WatchedProcess): void {
    const { history, opens, torn } = (process.vigil as Vigil).handOver();
    process.vigil = undefined;
    const processRun = this.processRunOf(process, history);
    processRun.torn = torn;
    for (const name of opens) processRun.predictor.opened(name);
    this.options.woke();
  }

  /** From lesson to vigil. */
  private retire(process: WatchedProcess): void {
    const processRun = process.processRun as ProcessRun;
    processRun.giveUp();
    this.end(process);
    this.watch(process, processRun.predictor.program, processRun.predictor.history, process.pulse as Pulse).outrun();
  }

  processRunOf(process: WatchedProcess, history?: History): ProcessRun {
    if (process.processRun !== undefined) return process.processRun;
    const { model, settings, send } = this.options;
    const { credentials, invocation, parent } = process;
    model.refresh();
    const program = model.program(credentials.uid, process.name ?? UNKNOWN_PROGRAM);
    const predictor = new PpmPredictor(
      program,
      { ...settings, isAtHand: (name) => isAtHand(name, invocation), isBehind: () => this.isBehind() },
      history,
    );
    process.processRun = new ProcessRun(
      ++this.lastProcessRunId,
      predictor,
      credentials,
      send,
      parent?.processRun?.hinted ?? false,
    );
    return process.processRun;
  }

  end(process: WatchedProcess): void {
    if (process.vigil?.endsEarly) this.wake(process);
    const { processRun, vigil } = process;
    vigil?.end();
    if (vigil?.hasOutrun) this.outran = { key: vigil.program.key, untilMs: performance.now() + SEQUEL_MS };
    this.ended.unguessedOpens += vigil?.files ?? 0;
    process.vigil = undefined;
    if (processRun === undefined) return;
    process.processRun = undefined;
    this.keep(processRun.end());
    add(this.ended, processRun.predictor.score);
  }

  private isBehind(): boolean {
    if (this.turnStartedMs === undefined) {
      this.turnStartedMs = performance.now();
      setImmediate(() => {
        this.turnStartedMs = undefined;
      });
    }
    return performance.now() - this.turnStartedMs > BEHIND_MS;
  }

  private keep(survey: Promise<void>): void {
    this.surveys.add(survey);
    void survey.finally(() => this.surveys.delete(survey));
  }
}

export function studyOf({ processRun, vigil }: WatchedProcess): { program: Program; history: History } | undefined {
  return processRun?.predictor ?? vigil;
}

function isAtHand(name: Name, invocation: Invocation | undefined): boolean {
  if (invocation === undefined) return false;
  const { directory, words } = invocation;
  return isWithin(name, directory) || words.some((word) => isWithin(name, absolutePath(word, directory)));
}

function add(sum: Score, score: Score): void {
  sum.opens += score.opens;
  sum.hinted += score.hinted;
  sum.hintedAndOpened += score.hintedAndOpened;
}
