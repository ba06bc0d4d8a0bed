// The observer delivers the opens of all processes in one stream, a few milliseconds late. Learned as they come, programs
// that run at once would scramble each other's sequences. So each open is filed under its process, and each process under
// the program that it runs, which is read from /proc because the event does not say.
//
//   opens.ts ─► Learner ─► Tutor ─┬─► ProcessRun: learns, and sends guesses
//               (which process,   └─► Vigil: only watches, while guesses cannot help
//                which program)
//
// A process's run ends when it exits, executes another program, or has been idle for a while.

import { LOAD_LIFE_MS } from "../admission/tuning";
import { contextOf, type Tally, Tutor, type TutorOptions } from "../admission/tutor";
import type { WatchedProcess } from "../admission/watched-process";
import { ownPeer, type Peer } from "../kernel/addon";
import { observer } from "../kernel/observer";
import { type Invocation, readOwner } from "../kernel/processes";
import { isCacheTool, type Name, programName, symbolOf, UNKNOWN_PROGRAM } from "../predict/names";
import type { BytePath } from "../protocol/paths";
import { Creations } from "./creations";
import type { OpenListener } from "./opens";
import { Processes, runKeyOf } from "./processes";
import { IDENTIFY, IDLE_MS, TICK_MS } from "./tuning";

export interface LearnerOptions extends TutorOptions {
  /** Learn only from the descendants of a `prefetchd run`. */
  onlyRuns: boolean;
  /** Called after activity, at most once a tick. */
  changed(): void;
  /** A tool that may have evicted files has ended. */
  mayBeCold(): void;
}

export class Learner implements OpenListener {
  private readonly processes: Processes;
  /** Stands for every process whose pid we do not know. It has our own rights, so no other user sees its names. */
  private readonly unknown: WatchedProcess;
  /** The `prefetchd run`s of our own user, which are credited with opens whose process is not known. */
  private readonly runs = new Set<WatchedProcess>();
  private readonly pidsRunInPlace = new Set<number>();
  /** Processes that have had an event in this batch. */
  private readonly touched = new Set<WatchedProcess>();
  /** Processes whose user has been checked in this batch. */
  private readonly checked = new Set<WatchedProcess>();
  /** Processes that `proceed` will come back to. */
  private readonly waiting = new Set<WatchedProcess>();
  private readonly creations = new Creations();
  /** inotify gives no pid, so there the `prefetchd run`s that overlap count as one creator, with this negative number. */
  private runsAsCreator = -1;
  private readonly tutor: Tutor;
  private ticker: { timer: NodeJS.Timeout; busy: boolean } | undefined;
  private followUp: NodeJS.Timeout | NodeJS.Immediate | undefined;

  constructor(private readonly options: LearnerOptions) {
    this.tutor = new Tutor(options, (process) => {
      this.touched.add(process);
      this.batchEnded();
    });
    this.processes = new Processes(options.onlyRuns, (uid, name) => options.model.has(uid, name));
    this.unknown = this.processes.keep(0, ownPeer().credentials, "process");
    this.unknown.name = UNKNOWN_PROGRAM;
  }

  get score(): Tally {
    return this.tutor.scoreWith(this.processes.byPid.values());
  }

  /** A `prefetchd run` is about to start this command: as a child, or `inPlace` by becoming it. */
  joinRun({ pid, credentials }: Peer, command: Invocation, inPlace: boolean): void {
    if (pid === 0) return;
    this.leave(pid);
    this.endFinishedRuns();
    const process = this.processes.keep(inPlace ? runKeyOf(pid) : pid, credentials, "run");
    if (inPlace) this.pidsRunInPlace.add(pid);
    process.invocation = command;
    process.name = programName(command, "run", (name) => this.options.model.has(credentials.uid, name));
    if (this.runs.size === 0) this.runsAsCreator--;
    if (credentials.uid === this.unknown.credentials.uid) this.runs.add(process);
    this.tutor.processRunOf(process);
    this.touched.add(process);
    this.batchEnded();
  }

  /** Stops guessing for a process and its descendants, because it discloses their reads. */
  ignore({ pid, credentials }: Peer): void {
    if (pid === 0) return;
    this.leave(pid);
    this.processes.keep(pid, credentials, "ignored");
  }

  leave(pid: number): void {
    observer.flush();
    this.pidsRunInPlace.delete(pid);
    for (const key of [pid, runKeyOf(pid)]) {
      const process = this.processes.byPid.get(key);
      if (process === undefined || process === this.unknown) continue;
      this.remove(process);
      this.batchEnded();
    }
  }

  /** A run's connection closes a moment after its command ends, and the user's next command may get here first. */
  endFinishedRuns(): void {
    for (const pid of this.pidsRunInPlace) if (readOwner(pid) === undefined) this.leave(pid);
  }

  /** Suspends the planning of a run whose guesses are being held back, since planning takes processor time too. */
  rest(processRunId: number): void {
    const process = [...this.processes.byPid.values()].find(({ processRun }) => processRun?.id === processRunId);
    const processRun = process?.processRun;
    if (process === undefined || processRun === undefined || processRun.isResting) return;
    processRun.isResting = true;
    setTimeout(() => {
      processRun.isResting = false;
      this.proceed([process]);
    }, LOAD_LIFE_MS.busy).unref();
  }

  opened(pid: number, path: BytePath, executed: boolean): boolean {
    const process = pid === 0 ? undefined : this.processes.find(pid);
    const isOwnFile = (pid !== 0 || this.runs.size > 0) && this.creations.isBy(path, pid || this.runsAsCreator);
    if (process === undefined) return !isOwnFile && this.openedByUnknown(path);
    this.touched.add(process);
    // A run that starts its command as a child opens only prefetchd's own files.
    if (process.role !== "process") return false;
    if (executed) process.executed.push(path);
    else if (this.mayHaveChanged(process)) this.identify(process, true);
    return executed || (!process.isCacheTool && !isOwnFile && this.teach(process, path));
  }

  created(pid: number, path: BytePath): void {
    if (pid !== 0 || this.runs.size > 0) this.creations.add(path, pid || this.runsAsCreator);
  }

  exited(pid: number): void {
    const process = this.processes.byPid.get(pid);
    if (process === undefined || process.isKept) return;
    this.remove(process);
    if (process.isCacheTool) this.options.mayBeCold();
  }

  interrupted(): void {
    for (const { processRun, vigil } of this.processes.byPid.values()) {
      vigil?.interrupt();
      if (processRun === undefined) continue;
      processRun.torn = true;
      processRun.predictor.interrupt();
    }
  }

  batchEnded(): void {
    const nowMs = performance.now();
    for (const process of this.touched) {
      process.activeAtMs = nowMs;
      this.tutor.review(process);
    }
    this.proceed([...this.touched]);
    this.touched.clear();
    this.checked.clear();
    this.options.model.trim();
    if (!this.ticker?.busy) this.tickIn(true);
  }

  /** Ends every run, and resolves when its last survey is in the model. */
  async finish(): Promise<void> {
    for (const process of this.processes.byPid.values()) this.remove(process);
    clearTimeout(this.ticker?.timer);
    await this.tutor.surveyed();
  }

  /** Sends orders, and comes back soon for processes that are in mid-exec or have more to plan. */
  private proceed(processes: WatchedProcess[]): void {
    const alive = processes.filter((process) => this.processes.byPid.get(process.pid) === process);
    for (const process of alive) {
      if (process.executed.length > 0) this.identify(process, false);
      process.processRun?.sendOrders();
    }
    const nowMs = performance.now();
    const planning = alive.filter(({ processRun }) => processRun?.predictor.isPlanning && !processRun.isResting);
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

  /** Credits the open to the `prefetchd run`s whose programs know the file; else to all of them; else to `unknown`. */
  private openedByUnknown(path: BytePath): boolean {
    const runs = [...this.runs];
    const expecting =
      runs.length > 1 ? runs.filter(({ processRun }) => processRun?.predictor.program.find(symbolOf(path))) : runs;
    const owners = [expecting, runs, [this.unknown]].find((some) => some.length > 0) as WatchedProcess[];
    return owners.map((owner) => this.teach(owner, path)).includes(true);
  }

  /** Whether a process's program or user has to be found out. One look at its user serves a whole batch, which came before. */
  private mayHaveChanged(process: WatchedProcess): boolean {
    if (process.name === undefined || process.executed.length > 0) return true;
    if (this.checked.has(process)) return false;
    this.checked.add(process);
    return this.processes.hasChangedUser(process);
  }

  /**
   * Finds out which program a process runs, and as whom. If either has changed, its run ends and another begins. A fork goes on from its
   * parent's context, and a new program counts as an open by the one that started it.
   */
  private identify(process: WatchedProcess, hasOpenedSince: boolean): void {
    const { uid } = process.credentials;
    const name = this.processes.identify(process, hasOpenedSince);
    if (name === undefined) return;
    const executed = process.executed.splice(0);
    process.isCacheTool = isCacheTool(name);
    if (process.isCacheTool) {
      this.tutor.end(process);
      process.name = name;
      return;
    }
    if (name !== process.name || uid !== process.credentials.uid) {
      const before = contextOf(process) === undefined ? process.parent : process;
      const sameUser = before !== undefined && contextOf(before)?.program.uid === process.credentials.uid;
      const isFork = sameUser && before.name === name && executed.length === 0;
      if (sameUser && before.name !== name) this.teach(before, name);
      const inherited = isFork ? contextOf(before)?.history : undefined;
      this.tutor.end(process);
      process.name = name;
      this.touched.add(process);
      this.tutor.begin(process, inherited, executed.length > 0);
    }
    for (const path of executed) this.teach(process, path);
  }

  private teach(process: WatchedProcess, name: Name): boolean {
    this.touched.add(process);
    return this.tutor.teach(process, name);
  }

  private remove(process: WatchedProcess): void {
    if (process.executed.length > 0) this.identify(process, true);
    this.tutor.end(process);
    this.runs.delete(process);
    this.processes.remove(process);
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
        this.tutor.survey(process);
      } else if (process.isKept) this.tutor.end(process);
      else this.remove(process);
    }
    if ([...this.processes.byPid.values()].some(({ processRun, isKept }) => processRun !== undefined || !isKept))
      this.tickIn(false);
    this.options.changed();
  }
}
