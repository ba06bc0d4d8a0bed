import { ownPeer, type Peer } from "../../io/addon";
import { observer } from "../../io/observer";
import type { Invocation } from "../../io/processes";
import { Episode, MAX_OPENS_PER_EPISODE, type Score } from "../../predict/episode";
import type { Model } from "../../predict/model";
import { type Name, programName, symbolOf, UNKNOWN_PROGRAM } from "../../predict/names";
import type { Program } from "../../predict/program";
import type { ModelSettings } from "../../predict/settings";
import type { History } from "../../predict/trie";
import { absolutePath, type BytePath, isWithin } from "../../protocol/paths";
import { type GuessMessage, Lesson } from "./lesson";
import type { OpenListener } from "./opens";
import { Processes, type Watched } from "./processes";
import { Pulse } from "./pulse";
import { Vigil } from "./vigil";

export interface LearnerOptions {
  model: Model;
  settings: ModelSettings;
  onlyRuns: boolean;
  send(message: GuessMessage): void;
  /** Called after activity, at most once a tick. */
  changed(): void;
  /** A process that seemed to need nothing now does. */
  woke(): void;
}

const TICK_MS = { busy: 50, quiet: 1000 };
/** A lesson ends when its process exits, or has opened nothing for this long. */
const IDLE_MS = { process: 5000, unknown: 1000 };
const REST_MS = 100;
const IDENTIFY = { everyMs: 1, forMs: 100 };

/** Sorts the stream of opens into one lesson a process, so that programs that run at once do not scramble each other. */
export class Learner implements OpenListener {
  private readonly processes: Processes;
  /** Stands for every process whose pid we do not know. It has our own rights, so no other user sees its names. */
  private readonly unknown: Watched;
  private readonly runs = new Set<Watched>();
  private readonly touched = new Set<Watched>();
  private readonly waiting = new Set<Watched>();
  private readonly surveys = new Set<Promise<void>>();
  private readonly ended: Score = { opens: 0, hinted: 0, hintedAndOpened: 0 };
  /** First opens by processes that had a vigil to their end. */
  unguessedOpens = 0;
  private lastLesson = 0;
  private ticker: { timer: NodeJS.Timeout; busy: boolean } | undefined;
  private followUp: NodeJS.Timeout | NodeJS.Immediate | undefined;

  constructor(private readonly options: LearnerOptions) {
    this.processes = new Processes(options.onlyRuns);
    this.unknown = this.processes.pin(0, ownPeer().credentials, "process");
    this.unknown.name = UNKNOWN_PROGRAM;
  }

  get score(): Score {
    const sum = { ...this.ended };
    for (const { lesson } of this.processes.byPid.values()) if (lesson !== undefined) add(sum, lesson.episode.score);
    return sum;
  }

  /** A `prefetchd run` is about to start this command. Without one, its pid discloses its reads instead. */
  join({ pid, credentials }: Peer, command?: Invocation): void {
    if (pid === 0) return;
    this.leave(pid);
    const process = this.processes.pin(pid, credentials, command === undefined ? "ignored" : "run");
    if (command === undefined) return;
    process.invocation = command;
    process.name = programName(command, "run");
    if (credentials.uid === this.unknown.credentials.uid) this.runs.add(process);
    this.lessonOf(process);
    this.batchEnded();
  }

  leave(pid: number): void {
    observer.flush();
    const process = this.processes.byPid.get(pid);
    if (process === undefined || process === this.unknown) return;
    this.remove(process);
    this.batchEnded();
  }

  /** A long plan takes processor time, which a machine that is too busy for the guesses should be spared too. */
  rest(lessonId: number): void {
    const process = [...this.processes.byPid.values()].find(({ lesson }) => lesson?.id === lessonId);
    const lesson = process?.lesson;
    if (process === undefined || lesson === undefined || lesson.isResting) return;
    lesson.isResting = true;
    setTimeout(() => {
      lesson.isResting = false;
      this.proceed([process]);
    }, REST_MS).unref();
  }

  opened(pid: number, path: BytePath, executed: boolean): boolean {
    const process = pid === 0 ? undefined : this.processes.find(pid);
    if (process === undefined) return this.openedByUnknown(path);
    this.touched.add(process);
    // A run's own opens are prefetchd starting up.
    if (process.role !== "process") return false;
    if (executed) process.executed.push(path);
    else if (process.name === undefined || process.executed.length > 0) this.identify(process, true);
    return executed || this.teach(process, path);
  }

  exited(pid: number): void {
    const process = this.processes.byPid.get(pid);
    if (process !== undefined && !process.pinned) this.remove(process);
  }

  interrupted(): void {
    for (const { lesson, vigil } of this.processes.byPid.values()) {
      vigil?.interrupt();
      if (lesson === undefined) continue;
      lesson.torn = true;
      lesson.episode.interrupt();
    }
  }

  batchEnded(): void {
    const nowMs = performance.now();
    for (const process of this.touched) {
      process.activeAtMs = nowMs;
      if (process.vigil?.isStalled()) this.wake(process);
      else if (process.lesson !== undefined && process.pulse?.outruns()) this.retire(process);
    }
    this.proceed([...this.touched]);
    this.touched.clear();
    this.options.model.trim();
    if (!this.ticker?.busy) this.tickIn(true);
  }

  /** Ends every lesson, and resolves when all is in the model. */
  async finish(): Promise<void> {
    for (const process of this.processes.byPid.values()) this.remove(process);
    clearTimeout(this.ticker?.timer);
    await Promise.all(this.surveys);
  }

  /** Sends orders, and comes back soon for processes that are in mid-exec or have more to plan. */
  private proceed(processes: Watched[]): void {
    const alive = processes.filter((process) => this.processes.byPid.get(process.pid) === process);
    for (const process of alive) {
      if (process.executed.length > 0) this.identify(process, false);
      process.lesson?.sendOrders();
    }
    const nowMs = performance.now();
    const planning = alive.filter(({ lesson }) => lesson?.episode.isPlanning && !lesson.isResting);
    const execing = alive.filter(
      ({ executed, activeAtMs }) => executed.length > 0 && nowMs - activeAtMs < IDENTIFY.forMs,
    );
    for (const process of [...planning, ...execing]) this.waiting.add(process);
    if (this.waiting.size === 0 || this.followUp !== undefined) return;
    const again = (): void => {
      const waiting = [...this.waiting];
      this.followUp = undefined;
      this.waiting.clear();
      this.proceed(waiting);
    };
    this.followUp = planning.length > 0 ? setImmediate(again) : setTimeout(again, IDENTIFY.everyMs);
  }

  /** It is the open of the runs that expected it, or else of them all. */
  private openedByUnknown(path: BytePath): boolean {
    const runs = [...this.runs];
    const expecting =
      runs.length > 1 ? runs.filter(({ lesson }) => lesson?.episode.program.find(symbolOf(path))) : runs;
    const owners = [expecting, runs, [this.unknown]].find((some) => some.length > 0) as Watched[];
    return owners.map((owner) => this.teach(owner, path)).includes(true);
  }

  private identify(process: Watched, hasOpenedSince: boolean): void {
    const name = this.processes.identify(process, hasOpenedSince);
    if (name === undefined) return;
    const executed = process.executed.splice(0);
    if (name !== process.name) {
      const before = studyOf(process) === undefined ? process.parent : process;
      const sameUser = before !== undefined && studyOf(before)?.program.uid === process.credentials.uid;
      const isFork = sameUser && before.name === name && executed.length === 0;
      if (sameUser && before.name !== name) this.teach(before, name);
      const inherited = isFork ? studyOf(before)?.history : undefined;
      this.endLesson(process);
      process.name = name;
      this.begin(process, inherited, executed.length > 0);
    }
    for (const path of executed) this.teach(process, path);
  }

  private teach(process: Watched, name: Name): boolean {
    this.touched.add(process);
    process.pulse?.opened();
    if (process.vigil !== undefined) {
      const isExpected = process.vigil.opened(name);
      if (!isExpected) this.wake(process);
      else if (process.vigil.files >= MAX_OPENS_PER_EPISODE) this.wake(process);
      return !isExpected;
    }
    const { episode } = this.lessonOf(process);
    const taught = episode.opened(name);
    if (episode.seen.size >= MAX_OPENS_PER_EPISODE) {
      this.endLesson(process);
      this.lessonOf(process, episode.history);
    }
    return taught;
  }

  /** Starts a vigil if that may be enough, and else a lesson. */
  private begin(process: Watched, history: History | undefined, isNewProgram: boolean): void {
    const { model } = this.options;
    model.refresh();
    const program = model.program(process.credentials.uid, process.name ?? UNKNOWN_PROGRAM);
    const pulse = program.standing === "proven" ? new Pulse(process.pid) : undefined;
    process.pulse = pulse?.isKnown ? pulse : undefined;
    if (pulse?.isKnown && !(isNewProgram && pulse.hasEverRead)) {
      if (this.watch(process, program, history, pulse).probe(model, process.credentials)) return;
      process.vigil = undefined;
    }
    this.lessonOf(process, history);
  }

  private watch(process: Watched, program: Program, history: History | undefined, pulse: Pulse): Vigil {
    this.touched.add(process);
    process.vigil = new Vigil(program, this.options.settings.order, history, pulse, () => {
      this.wake(process);
      this.batchEnded();
    });
    return process.vigil;
  }

  /** From vigil to lesson. */
  private wake(process: Watched): void {
    const { history, opens, torn } = (process.vigil as Vigil).end();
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
    this.endLesson(process);
    this.watch(process, lesson.episode.program, lesson.episode.history, process.pulse as Pulse).outrun();
  }

  private lessonOf(process: Watched, history?: History): Lesson {
    this.touched.add(process);
    if (process.lesson !== undefined) return process.lesson;
    const { model, settings, send } = this.options;
    const { credentials, invocation, parent } = process;
    model.refresh();
    const program = model.program(credentials.uid, process.name ?? UNKNOWN_PROGRAM);
    const episode = new Episode(program, { ...settings, isAtHand: (name) => isAtHand(name, invocation) }, history);
    process.lesson = new Lesson(++this.lastLesson, episode, credentials, send, parent?.lesson?.hinted ?? false);
    return process.lesson;
  }

  private endLesson(process: Watched): void {
    if (process.vigil?.endsEarly) this.wake(process);
    const { lesson, vigil } = process;
    vigil?.end();
    this.unguessedOpens += vigil?.files ?? 0;
    process.vigil = undefined;
    if (lesson === undefined) return;
    process.lesson = undefined;
    this.keep(lesson.end());
    add(this.ended, lesson.episode.score);
  }

  private remove(process: Watched): void {
    if (process.executed.length > 0) this.identify(process, true);
    this.endLesson(process);
    this.runs.delete(process);
    this.processes.byPid.delete(process.pid);
  }

  private keep(survey: Promise<void>): void {
    this.surveys.add(survey);
    void survey.finally(() => this.surveys.delete(survey));
  }

  private tickIn(busy: boolean): void {
    clearTimeout(this.ticker?.timer);
    this.ticker = { busy, timer: setTimeout(() => this.tick(), busy ? TICK_MS.busy : TICK_MS.quiet) };
  }

  private tick(): void {
    this.ticker = undefined;
    const nowMs = performance.now();
    for (const process of this.processes.byPid.values()) {
      const idleMs = process === this.unknown ? IDLE_MS.unknown : IDLE_MS.process;
      if (nowMs - process.activeAtMs < idleMs) {
        if (process.lesson !== undefined) this.keep(process.lesson.survey(false));
      } else if (process.pinned) this.endLesson(process);
      else this.remove(process);
    }
    if ([...this.processes.byPid.values()].some(({ lesson, pinned }) => lesson !== undefined || !pinned))
      this.tickIn(false);
    this.options.changed();
  }
}

function studyOf({ lesson, vigil }: Watched): { program: Program; history: History } | undefined {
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
