import { posix } from "node:path";
import { type Name, programName } from "../../predict/names";
import type { BytePath } from "../../protocol/paths";
import { SPAN_BYTES, type TraceBuilder } from "../trace/builder";
import { checkRequest } from "./format";

interface OpenFile {
  path: Name;
  offset: number;
  isRead: boolean;
  /** The span that was read last. The kernel reads ahead, so its other pieces cost nothing. */
  span: number;
}

/** What a process's threads share. */
interface Tracee {
  process: number;
  directory: string;
  files: Map<number, OpenFile>;
}

const STRING = /"((?:[^"\\]|\\.)*)"/g;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r", v: "\v", f: "\f" };
const NOT_ON_DISK = /^\/(proc|sys|dev)\//;
const FORKS = /^(clone3?|v?fork)\b/;

/** Follows the processes and descriptors of an strace log. */
export class Tracees {
  private readonly byPid = new Map<number, Tracee>();
  /** A child may run before its parent's call has returned its pid. */
  private forking: { parent: Tracee; isThread: boolean }[] = [];

  constructor(private readonly builder: TraceBuilder) {}

  began(pid: number, call: string): void {
    if (FORKS.test(call)) this.forking.push({ parent: this.tracee(pid), isThread: call.includes("CLONE_THREAD") });
  }

  exited(pid: number): void {
    this.byPid.delete(pid);
  }

  /** A call that succeeded. */
  called(pid: number, name: string, words: string, result: number): void {
    const tracee = this.tracee(pid);
    const file = tracee.files.get(Number.parseInt(words, 10));
    if (FORKS.test(name)) {
      const pending = this.forking.findIndex(({ parent }) => parent === tracee);
      if (pending >= 0) this.forking.splice(pending, 1);
      if (!this.byPid.has(result)) this.byPid.set(result, this.fork(tracee, words.includes("CLONE_THREAD")));
    } else if (/^open(at2?|64)?$/.test(name)) this.open(tracee, words, result);
    else if (name === "execve") this.execute(tracee, stringsIn(words));
    else if (name === "chdir") tracee.directory = posix.resolve(tracee.directory, stringsIn(words)[0] ?? ".");
    else if (file === undefined) return;
    else if (name === "close") tracee.files.delete(Number.parseInt(words, 10));
    else if (name === "fchdir") tracee.directory = file.path;
    else if (name === "lseek") file.offset = result;
    else if (/^dup[23]?$/.test(name)) tracee.files.set(result, file);
    else if (/^readv?$/.test(name)) {
      this.read(tracee, file, file.offset, result);
      file.offset += result;
    } else if (/^pread(64|v)?$/.test(name)) this.read(tracee, file, Number(/(\d+)$/.exec(words)?.[1] ?? 0), result);
  }

  private tracee(pid: number): Tracee {
    let tracee = this.byPid.get(pid);
    if (tracee !== undefined) return tracee;
    const birth = this.forking.shift();
    // Without -o, strace prints the first process's pid only once there is a second process.
    const first = pid === 0 ? this.byPid.values().next().value : this.byPid.get(0);
    tracee = birth === undefined ? first : this.fork(birth.parent, birth.isThread);
    tracee ??= { process: this.builder.addProcess(), directory: "/", files: new Map() };
    if (tracee === first) this.byPid.delete(0);
    this.byPid.set(pid, tracee);
    return tracee;
  }

  private fork(parent: Tracee, isThread: boolean): Tracee {
    if (isThread) return parent;
    const process = this.builder.addProcess(this.builder.processes[parent.process].program, parent.process);
    return { process, directory: parent.directory, files: new Map(parent.files) };
  }

  private open(tracee: Tracee, words: string, descriptor: number): void {
    const base = tracee.files.get(Number.parseInt(words, 10))?.path ?? tracee.directory;
    const path = posix.resolve(base, stringsIn(words)[0] ?? ".") as Name;
    const flags = words.replace(STRING, "");
    const isRead = !/O_(WRONLY|TRUNC|DIRECTORY|PATH|TMPFILE)/.test(flags) && !NOT_ON_DISK.test(path);
    tracee.files.set(descriptor, { path, offset: 0, isRead, span: 0 });
    if (isRead) this.builder.range(tracee.process, path, 0, SPAN_BYTES, true);
  }

  private execute(tracee: Tracee, [path, ...words]: BytePath[]): void {
    const directory = tracee.directory as BytePath;
    const executable = posix.resolve(directory, path ?? ".") as BytePath;
    tracee.process = this.builder.addProcess(programName({ executable, words, directory }, "process"), tracee.process);
    this.builder.range(tracee.process, executable, 0, SPAN_BYTES, true);
  }

  private read({ process }: Tracee, file: OpenFile, offset: number, length: number): void {
    checkRequest(length);
    if (!file.isRead || length === 0) return;
    const [first, last] = [offset, offset + length - 1].map((at) => Math.floor(at / SPAN_BYTES));
    const from = first === file.span ? first + 1 : first;
    this.builder.range(process, file.path, from * SPAN_BYTES, (last + 1 - from) * SPAN_BYTES, false);
    file.span = last;
  }
}

function stringsIn(words: string): BytePath[] {
  const unescaped = (_: string, octal?: string, hex?: string, letter = ""): string =>
    (octal ?? hex) === undefined
      ? (ESCAPES[letter] ?? letter)
      : String.fromCharCode(Number.parseInt((octal ?? hex) as string, octal === undefined ? 16 : 8));
  return [...words.matchAll(STRING)].map(
    ([, text]) => text.replace(/\\(?:([0-7]{1,3})|x([\da-f]{2})|(.))/g, unescaped) as BytePath,
  );
}
