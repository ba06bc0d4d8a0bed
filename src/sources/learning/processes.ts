import type { Credentials } from "../../io/addon";
import { observer } from "../../io/observer";
import { type Invocation, readInvocation, readOwner } from "../../io/processes";
import { type Name, programName, UNKNOWN_PROGRAM } from "../../predict/names";
import type { BytePath } from "../../protocol/paths";
import type { Lesson } from "./lesson";
import type { Pulse } from "./pulse";
import type { Vigil } from "./vigil";

export interface Watched {
  readonly pid: number;
  credentials: Credentials;
  /** The nearest ancestor that we know. */
  readonly parent: Watched | undefined;
  /** "run": a `prefetchd run`. "ignored": it discloses its reads, or is none of our business. */
  readonly role: "process" | "run" | "ignored";
  /** A client holds it open, so it does not expire. */
  readonly pinned: boolean;
  name: Name | undefined;
  /** Its opens are not learned. */
  isCacheTool: boolean;
  invocation: Invocation | undefined;
  /** Executed, and not yet learned, because the new program has yet to be identified. */
  executed: BytePath[];
  /** It has at most one of these two. */
  lesson: Lesson | undefined;
  vigil: Vigil | undefined;
  /** Only for a known program. */
  pulse: Pulse | undefined;
  activeAtMs: number;
}

const MAX_GENERATIONS = 16;
const MAX_PROCESSES = 4096;

/**
 * A `prefetchd run` that becomes its command shares a pid with it. The run is kept under this key, as the command's
 * parent, so that both are learned just as when the command is a child.
 */
export function runKeyOf(pid: number): number {
  return -pid;
}

/** The processes that have opened something lately, and whose children they are. */
export class Processes {
  readonly byPid = new Map<number, Watched>();

  /** `onlyRuns`: ignore all but the descendants of a `run`. */
  constructor(private readonly onlyRuns: boolean) {}

  /** Nothing if the process has gone before we could look. */
  find(pid: number): Watched | undefined {
    const known = this.byPid.get(pid);
    if (known !== undefined || this.byPid.size >= MAX_PROCESSES) return known;
    const owner = readOwner(pid);
    if (owner === undefined) return undefined;
    const parent = this.byPid.get(runKeyOf(pid)) ?? this.ancestor(owner.parent);
    const ignored = parent === undefined ? this.onlyRuns : parent.role === "ignored";
    observer.track(pid);
    return this.add(pid, owner.credentials, ignored ? "ignored" : "process", parent, false);
  }

  pin(pid: number, credentials: Credentials, role: Watched["role"]): Watched {
    return this.add(pid, credentials, role, undefined, true);
  }

  /**
   * Names the program that a process now runs. The kernel reports an executable before it switches
   * to it, so until the process opens something else, only that executable in /proc is believed.
   */
  identify(process: Watched, hasOpenedSince: boolean): Name | undefined {
    const invocation = readInvocation(process.pid);
    if (invocation !== undefined && (hasOpenedSince || process.executed.includes(invocation.executable))) {
      // The program may be setuid.
      if (process.name !== undefined) process.credentials = readOwner(process.pid)?.credentials ?? process.credentials;
      process.invocation = invocation;
      return programName(invocation, "process");
    }
    if (!hasOpenedSince) return undefined;
    const [executable] = process.executed;
    if (executable === undefined) return process.name ?? UNKNOWN_PROGRAM;
    return programName({ executable, words: [], directory: executable }, "process");
  }

  private ancestor(parent: number): Watched | undefined {
    for (let pid = parent, generation = 0; pid > 1 && generation < MAX_GENERATIONS; generation++) {
      const known = this.byPid.get(pid) ?? this.byPid.get(runKeyOf(pid));
      if (known !== undefined) return known;
      pid = readOwner(pid)?.parent ?? 0;
    }
    return undefined;
  }

  private add(
    pid: number,
    credentials: Credentials,
    role: Watched["role"],
    parent: Watched | undefined,
    pinned: boolean,
  ): Watched {
    const process = {
      pid,
      credentials,
      parent,
      role,
      pinned,
      name: undefined,
      isCacheTool: false,
      invocation: undefined,
      executed: [],
      lesson: undefined,
      vigil: undefined,
      pulse: undefined,
      activeAtMs: 0,
    };
    this.byPid.set(pid, process);
    return process;
  }
}
