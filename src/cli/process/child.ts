import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { causeOf, errnoOf } from "../../protocol/errors";
import { pathFromText, printable } from "../../protocol/paths";
import { warn } from "../command";
import { placesOf } from "./search-path";

const FORWARDED = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGALRM"] as const;
/** The signals that we raise on ourselves when they kill the child. Any other would dump our core, or be ignored by Node. */
const RAISED_AGAIN: readonly NodeJS.Signals[] = ["SIGHUP", "SIGINT", "SIGTERM", "SIGKILL", "SIGUSR2", "SIGALRM"];

export interface Child {
  /** Undefined if it could not be started. */
  process: ChildProcess | undefined;
  /** Its exit status, as a shell would give it, or the signal that killed it. */
  ended: Promise<number | NodeJS.Signals>;
}

/** Starts a command on our stdio, and passes signals to it. */
export function startChild([program, ...words]: string[]): Child {
  let child: ChildProcess | undefined;
  for (const signal of FORWARDED) {
    process.on(signal, () => {
      if (!cameFromTerminal(signal)) child?.kill(signal);
    });
  }
  const ended = new Promise<number | NodeJS.Signals>((resolve, reject) => {
    child = spawn(...spawnable(program, words), { stdio: "inherit" });
    child.on("exit", (code, signal) => resolve(signal ?? code ?? 1));
    child.on("error", (error) => child?.pid === undefined && reject(error));
  }).catch((error: unknown) => {
    const missing = errnoOf(error) === "ENOENT" || (errnoOf(error) === "EACCES" && isOffPath(program));
    warn(`cannot run ${printable(program)}: ${missing ? "command not found" : causeOf(error)}`);
    return missing ? 127 : 126;
  });
  return { process: child?.pid === undefined ? undefined : child, ended };
}

/** Node passes only UTF-8. Other bytes are written in octal, for a shell that then becomes the command. */
function spawnable(program: string, words: string[]): [program: string, words: string[]] {
  const all = [program, ...words];
  if (!all.some((word) => /\p{Surrogate}/u.test(word))) return [program, words];
  const spell = (byte: string): string =>
    byte === "'" ? `'\\''` : `'"$(printf '\\${byte.charCodeAt(0).toString(8)}')"'`;
  const quoted = all.map((word) => `'${pathFromText(word).replace(/['\x80-\xff]/g, spell)}'`);
  return ["/bin/sh", ["-c", `exec ${quoted.join(" ")}`]];
}

/** One folder on PATH that we may not search turns "not found" into "permission denied". */
function isOffPath(program: string): boolean {
  return !program.includes("/") && !placesOf(program).some(existsSync);
}

/** A terminal has signalled the child too. Forwarding would be a second Ctrl-C, at which many programs skip clean-up. */
function cameFromTerminal(signal: NodeJS.Signals): boolean {
  if (signal !== "SIGINT" && signal !== "SIGQUIT") return false;
  const { isatty } = require("node:tty") as typeof import("node:tty");
  if (![0, 1, 2].some(isatty)) return false;
  const stat = readFileSync("/proc/self/stat", "latin1");
  const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return group === foregroundGroup;
}

/** Dies of the signal that the child died of, or returns the status to exit with. */
export function endLike(end: number | NodeJS.Signals): number {
  if (typeof end === "number") return end;
  if (RAISED_AGAIN.includes(end)) {
    process.removeAllListeners(end);
    process.kill(process.pid, end);
  }
  const { constants } = require("node:os") as typeof import("node:os");
  return 128 + constants.signals[end];
}
