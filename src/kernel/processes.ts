import { closeSync, openSync, readlinkSync, readSync, statSync } from "node:fs";
import { type BytePath, pathToBytes } from "../protocol/paths";
import type { Credentials } from "./addon";

export interface Invocation {
  executable: BytePath;
  /** With the program's own name first. */
  words: BytePath[];
  directory: BytePath;
}

const S_ISUID = 0o4000;
const buffer = Buffer.allocUnsafe(16 * 1024);

function readStart(path: string): string {
  const fd = openSync(path, "r");
  try {
    return buffer.toString("latin1", 0, readSync(fd, buffer));
  } finally {
    closeSync(fd);
  }
}

/** A process's parent and file-system rights; nothing once it has gone. */
export function readOwner(pid: number): { parent: number; credentials: Credentials } | undefined {
  try {
    const status = readStart(`/proc/${pid}/status`);
    const field = (name: string): number[] =>
      (new RegExp(`^${name}:(.*)\n`, "m").exec(status) as RegExpExecArray)[1].match(/\d+/g)?.map(Number) ?? [];
    const [[realUid, , , uid], [realGid, , , gid]] = [field("Uid"), field("Gid")];
    // The fourth id is the one that the kernel checks on open. But a setgid program's group is not its user's to have.
    return {
      parent: field("PPid")[0],
      credentials: { uid, gid: uid === realUid ? realGid : gid, groups: field("Groups") },
    };
  } catch {
    return undefined;
  }
}

/** Much cheaper than `readOwner`. Nothing once the process has gone. */
export function readEffectiveUid(pid: number): number | undefined {
  try {
    return statSync(`/proc/${pid}`, { throwIfNoEntry: false })?.uid;
  } catch {
    return undefined;
  }
}

/** Whether executing this file may have changed a process's user. One that cannot be examined may have. */
export function mayBeSetuid(executable: BytePath): boolean {
  try {
    return (statSync(pathToBytes(executable)).mode & S_ISUID) !== 0;
  } catch {
    return true;
  }
}

/** What a process has had read from devices so far. NaN if it has gone, or the kernel will not say. */
export function readDeviceBytes(pid: number): number {
  try {
    return Number(/^read_bytes: (\d+)/m.exec(readStart(`/proc/${pid}/io`))?.[1]);
  } catch {
    return Number.NaN;
  }
}

/** Nothing once the process has gone, or while `exec` has yet to set its arguments. */
export function readInvocation(pid: number): Invocation | undefined {
  try {
    const executable = readlinkSync(`/proc/${pid}/exe`, "latin1").replace(/ \(deleted\)$/, "") as BytePath;
    const words = readStart(`/proc/${pid}/cmdline`).split("\0").slice(0, -1) as BytePath[];
    const directory = readlinkSync(`/proc/${pid}/cwd`, "latin1") as BytePath;
    return words.length === 0 ? undefined : { executable, words, directory };
  } catch {
    return undefined;
  }
}
