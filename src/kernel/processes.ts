import { closeSync, openSync, readlinkSync, readSync } from "node:fs";
import type { BytePath } from "../protocol/paths";
import type { Credentials } from "./addon";

export interface Invocation {
  executable: BytePath;
  /** With the program's own name first. */
  words: BytePath[];
  directory: BytePath;
}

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
    // The fourth id is the one that the kernel checks on open.
    return {
      parent: field("PPid")[0],
      credentials: { uid: field("Uid")[3], gid: field("Gid")[3], groups: field("Groups") },
    };
  } catch {
    return undefined;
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
