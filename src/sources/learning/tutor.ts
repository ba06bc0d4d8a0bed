import type { Invocation } from "../../io/processes";
import { Episode, MAX_OPENS_PER_EPISODE, type Score } from "../../predict/episode";
import type { Model } from "../../predict/model";
import { type Name, UNKNOWN_PROGRAM } from "../../predict/names";
import type { Program } from "../../predict/program";
import type { ModelSettings } from "../../predict/settings";
import type { History } from "../../predict/trie";
import { absolutePath, isWithin } from "../../protocol/paths";
import { type GuessMessage, Lesson } from "./lesson";
import type { Watched } from "./processes";
import { Pulse } from "./pulse";
import { Vigil } from "./vigil";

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
  private lastLesson = 0;
  private turnStartedMs: number | undefined;

  /** `onWoken`: between batches of opens, a process has been given a lesson, whose orders are waiting. */
  constructor(
    private readonly options: TutorOptions,
    private readonly onWoken: (process: Watched) => void,
  ) {}

  scoreWith(running: Iterable<Watched>): Tally {
    const sum = { ...this.ended };
    for (const { lesson, vigil } of running) {
      if (lesson !== undefined) add(sum, lesson.episode.score);
      sum.unguessedOpens += vigil?.files ?? 0;
    }
    return sum;
  }

  /** Returns whether that taught anything. */
  teach(process: Watched, name: Name): boolean {
    process.pulse?.opened();
    if (process.vigil !== undefined) {
      const isExpected = process.vigil.opened(name);
      if (!isExpected || process.vigil.files >= MAX_OPENS_PER_EPISODE) this.wake(process);
      return !isExpected;
    }
    const { episode } = this.lessonOf(process);
    const taught = episode.opened(name);
    if (episode.seen.size >= MAX_OPENS_PER_EPISODE) {
      this.end(process);
      this.lessonOf(process, episode.history);
    }
    return taught;
  }

  /** Starts a vigil if that may be enough, and else a lesson. */
  begin(process: Watched, history: History | undefined, isNewProgram: boolean): void {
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
    this.lessonOf(process, history);
  }

  /** After a batch of its opens. */
  review(process: Watched): void {
    if (process.vigil?.isStalled()) this.wake(process);
    else if (process.lesson !== undefined && process.pulse?.outruns()) this.retire(process);
  }

  survey({ lesson }: Watched): void {
    if (lesson !== undefined) this.keep(lesson.survey(false));
  }

  surveyed(): Promise<unknown> {
    return Promise.all(this.surveys);
  }

  private watch(process: Watched, program: Program, history: History | undefined, pulse: Pulse): Vigil {
    process.vigil = new Vigil(program, this.options.settings.order, history, pulse, () => {
      this.wake(process);
      this.onWoken(process);
    });
    return process.vigil;
  }

  /** From vigil to lesson. */
  private wake(process: Watched): void {
    const { history, opens, torn } = (process.vigil as Vigil).handOver();
    process.vigil = undefined;
    const lesson = this.lessonOf(process, history);
    lesson.torn = torn;
    for (const name of opens) lesson.episode.opened(name);
    this.options.woke();
  }

  /** From lesson to vigil. */
  private retire(process: Watched): void {
    const lesson = process.lesson as Lesson;
    lesson.giveUp();
    this.end(process);
    this.watch(process, lesson.episode.program, lesson.episode.history, process.pulse as Pulse).outrun();
  }

  lessonOf(process: Watched, history?: History): Lesson {
    if (process.lesson !== undefined) return process.lesson;
    const { model, settings, send } = this.options;
    const { credentials, invocation, parent } = process;
    model.refresh();
    const program = model.program(credentials.uid, process.name ?? UNKNOWN_PROGRAM);
    const episode = new Episode(
      program,
      { ...settings, isAtHand: (name) => isAtHand(name, invocation), isBehind: () => this.isBehind() },
      history,
    );
    process.lesson = new Lesson(++this.lastLesson, episode, credentials, send, parent?.lesson?.hinted ?? false);
    return process.lesson;
  }

  end(process: Watched): void {
    if (process.vigil?.endsEarly) this.wake(process);
    const { lesson, vigil } = process;
    vigil?.end();
    if (vigil?.hasOutrun) this.outran = { key: vigil.program.key, untilMs: performance.now() + SEQUEL_MS };
    this.ended.unguessedOpens += vigil?.files ?? 0;
    process.vigil = undefined;
    if (lesson === undefined) return;
    process.lesson = undefined;
    this.keep(lesson.end());
    add(this.ended, lesson.episode.score);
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

export function studyOf({ lesson, vigil }: Watched): { program: Program; history: History } | undefined {
  return lesson?.episode ?? vigil;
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
