import type { WatchedProcess } from "../admission/watched-process";
import { type Credentials, ownPeer } from "../kernel/addon";
import { observer } from "../kernel/observer";
import { mayBeSetuid, readEffectiveUid, readInvocation, readOwner } from "../kernel/processes";
import { type Name, programName, UNKNOWN_PROGRAM } from "../predict/names";
import { MAX_ANCESTORS, MAX_PROCESSES } from "./tuning";

/**
 * A `prefetchd run` that becomes its command shares a pid with it. The run is kept under this key, as the command's
 * parent, so that both are learned just as when the command is a child.
 */
export function runKeyOf(pid: number): number {
  return -pid;
}

/** The processes that have opened something lately, and whose children they are. */
export class Processes {
  readonly byPid = new Map<number, WatchedProcess>();

  /** `onlyRuns`: ignore all but the descendants of a `run`. `isStored`: whether a user's model has a program. */
  constructor(
    private readonly onlyRuns: boolean,
    private readonly isStored: (uid: number, program: Name) => boolean = () => false,
  ) {}

  /** Adds the process if it is new. Returns nothing if it has gone before we could look, or the table is full. */
  find(pid: number): WatchedProcess | undefined {
    const known = this.byPid.get(pid);
    if (known !== undefined || this.byPid.size >= MAX_PROCESSES) return known;
    const owner = readOwner(pid);
    if (owner === undefined) return undefined;
    const parent = this.byPid.get(runKeyOf(pid)) ?? this.ancestor(owner.parent);
    const ignored = parent === undefined ? this.onlyRuns : parent.role === "ignored";
    observer.track(pid);
    return this.add(pid, owner.credentials, ignored ? "ignored" : "process", parent, false);
  }

  /** Adds a client's process, which stays until the client leaves. */
  keep(pid: number, credentials: Credentials, role: WatchedProcess["role"]): WatchedProcess {
    return this.add(pid, credentials, role, undefined, true);
  }

  /** Gives back the descriptor that waits for its exit, too. */
  remove({ pid, isKept }: WatchedProcess): void {
    this.byPid.delete(pid);
    if (!isKept) observer.untrack(pid);
  }

  /**
   * Names the program that a process now runs. The kernel reports the open of an executable before it switches to it, so
   * /proc may still show the old program. It is trusted once it shows that executable, or the process has opened another file.
   */
  identify(process: WatchedProcess, hasOpenedSince: boolean): Name | undefined {
    const invocation = readInvocation(process.pid);
    if (invocation !== undefined && (hasOpenedSince || process.executed.includes(invocation.executable))) {
      this.updateOwner(process);
      process.invocation = invocation;
      return programName(invocation, "process", (name) => this.isStored(process.credentials.uid, name));
    }
    if (!hasOpenedSince) return undefined;
    this.updateOwner(process);
    const [executable] = process.executed;
    if (executable === undefined) return process.name ?? UNKNOWN_PROGRAM;
    return programName({ executable, words: [], directory: executable }, "process");
  }

  /**
   * Whether an ordinary user's process now runs as someone else: it may have executed a setuid program that is not on a
   * watched file system. Root's model may hold anyone's names, so root's processes are not asked about.
   */
  hasChangedUser({ pid, credentials: { uid } }: WatchedProcess): boolean {
    return uid !== 0 && (readEffectiveUid(pid) ?? uid) !== uid;
  }

  /** A setuid program takes its user late in exec, so what was read when its file was opened may be the caller's. */
  private updateOwner(process: WatchedProcess): void {
    // `find` has only just read it.
    if (process.name === undefined && process.executed.length === 0) return;
    const owner = readOwner(process.pid);
    if (owner !== undefined) process.credentials = owner.credentials;
    // It is too late to ask, so its opens go where no other user sees them.
    else if (process.executed.some(mayBeSetuid)) process.credentials = ownPeer().credentials;
  }

  private ancestor(parent: number): WatchedProcess | undefined {
    for (let pid = parent, generation = 0; pid > 1 && generation < MAX_ANCESTORS; generation++) {
      const known = this.byPid.get(pid) ?? this.byPid.get(runKeyOf(pid));
      if (known !== undefined) return known;
      pid = readOwner(pid)?.parent ?? 0;
    }
    return undefined;
  }

  private add(
    pid: number,
    credentials: Credentials,
    role: WatchedProcess["role"],
    parent: WatchedProcess | undefined,
    isKept: boolean,
  ): WatchedProcess {
    const process = {
      pid,
      credentials,
      parent,
      role,
      isKept,
      name: undefined,
      isCacheTool: false,
      invocation: undefined,
      executed: [],
      processRun: undefined,
      vigil: undefined,
      pulse: undefined,
      activeAtMs: 0,
    };
    this.byPid.set(pid, process);
    return process;
  }
}
