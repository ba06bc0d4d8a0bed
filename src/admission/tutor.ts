// Predicting costs processor time, which a process that waits for no device only loses. So each process is in one of two
// states, and the Tutor moves it between them:
//
//                     a cold file, a read from a device, an unexpected open or an early end
//    Vigil            ─────────────────────────────────────────────────────────────────────►   ProcessRun
//    (only watched)   ◄─────────────────────────────────────────────────────────────────────   (learned and guessed for)
//                     it reads cold files faster than they can be guessed
//
// A known program starts on the left, unless it has already read from a device. Any other starts on the right.

import type { Invocation } from "../kernel/processes";
import type { Model } from "../model/model";
import { type GuessMessage, ProcessRun } from "../model/process-run";
import { type Name, UNKNOWN_PROGRAM } from "../predict/names";
import { PpmPredictor, type Score } from "../predict/ppm/predictor";
import type { Program } from "../predict/ppm/program";
import type { ModelSettings } from "../predict/ppm/settings";
import type { History } from "../predict/ppm/trie";
import { MAX_OPENS_PER_RUN } from "../predict/tuning";
import { absolutePath, isWithin } from "../protocol/paths";
import { Pulse } from "./pulse";
import { BEHIND_MS, RESTART_MS } from "./tuning";
import { Vigil } from "./vigil";
import type { WatchedProcess } from "./watched-process";

export interface TutorOptions {
  model: Model;
  settings: ModelSettings;
  send(message: GuessMessage): void;
  /** A process that was only watched is now guessed for, so its opens must be observed. */
  woke(): void;
}

export interface Tally extends Score {
  /** First opens by processes that were only watched. */
  unguessedOpens: number;
}

export class Tutor {
  private readonly surveys = new Set<Promise<void>>();
  private readonly ended: Tally = { opens: 0, hinted: 0, hintedAndOpened: 0, unguessedOpens: 0 };
  private outran = { key: "", untilMs: 0 };
  private lastProcessRunId = 0;
  private turnStartedMs: number | undefined;

  /** `onWoken` is called when a process gets a ProcessRun between two batches of opens, so that its guesses are sent. */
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

  /** Passes an open to the process's Vigil or ProcessRun. Returns whether it was news to the model. */
  teach(process: WatchedProcess, name: Name): boolean {
    process.pulse?.opened();
    if (process.vigil !== undefined) {
      const isExpected = process.vigil.opened(name);
      if (!isExpected || process.vigil.files >= MAX_OPENS_PER_RUN) this.wake(process);
      return !isExpected;
    }
    const { predictor } = this.processRunOf(process);
    const taught = predictor.opened(name);
    if (predictor.seen.size >= MAX_OPENS_PER_RUN) {
      this.end(process);
      this.processRunOf(process, predictor.history);
    }
    return taught;
  }

  /** Chooses the first state of a process whose program has just been identified. */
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

  /** Changes a process's state if its read rate calls for that. Called after each batch of its opens. */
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

  /** Replaces a Vigil by a ProcessRun, and replays the opens that the Vigil saw. */
  private wake(process: WatchedProcess): void {
    const { history, opens, torn } = (process.vigil as Vigil).handOver();
    process.vigil = undefined;
    const processRun = this.processRunOf(process, history);
    processRun.torn = torn;
    for (const name of opens) processRun.predictor.opened(name);
    this.options.woke();
  }

  /** Replaces a ProcessRun by a Vigil, and withdraws its guesses. */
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
    if (vigil?.hasOutrun) this.outran = { key: vigil.program.key, untilMs: performance.now() + RESTART_MS };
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

/** A process's program and latest opens, in either state. */
export function contextOf({ processRun, vigil }: WatchedProcess): { program: Program; history: History } | undefined {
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
