import type { Credentials } from "../kernel/addon";
import type { Invocation } from "../kernel/processes";
import type { ProcessRun } from "../model/process-run";
import type { Name } from "../predict/names";
import type { BytePath } from "../protocol/paths";
import type { Pulse } from "./pulse";
import type { Vigil } from "./vigil";

/** What is known of a process that has opened something lately, and how closely it is being followed. */
export interface WatchedProcess {
  readonly pid: number;
  credentials: Credentials;
  /** The nearest ancestor that we know. */
  readonly parent: WatchedProcess | undefined;
  /** "run": a `prefetchd run`. "ignored": it discloses its reads, or is none of our business. */
  readonly role: "process" | "run" | "ignored";
  /** It is a connected client's, and stays until that leaves, however long it is idle. */
  readonly isKept: boolean;
  name: Name | undefined;
  /** It inspects or changes the page cache, so its opens are not learned. */
  isCacheTool: boolean;
  invocation: Invocation | undefined;
  /** Executed, and not yet learned, because the new program has yet to be identified. */
  executed: BytePath[];
  /** At most one of `processRun` and `vigil` is set: see tutor.ts. */
  processRun: ProcessRun | undefined;
  vigil: Vigil | undefined;
  /** Only for a known program. */
  pulse: Pulse | undefined;
  activeAtMs: number;
}
