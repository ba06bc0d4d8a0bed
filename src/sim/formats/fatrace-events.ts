// A line of fatrace, as text or from --json.
import { pathFromText } from "../../protocol/paths";

export interface FileEvent {
  time: string | undefined;
  /** Absent if the process had gone before fatrace could look. */
  command: string | undefined;
  pid: number;
  /** From --parents. */
  parent: number | undefined;
  /** Letters: R, C, W and O for a file, and + D < > for a folder. The kernel merges events that wait in its queue. */
  kinds: string;
  /** Absent if fatrace could not name the file. */
  path: string | undefined;
}

const TEXT = /^(?:([\d:.]+) +)?(.{0,99}?)\((\d+)\)(?: \[\d+:\d+\])?: ([RWOCD+<>]+)\s+(.+)$/s;
/** What --exe and --parents add after the path. */
const SUFFIX = / exe=\/|, parents(?:=\(pid=|: )/;

export function eventOf(line: string): FileEvent | undefined {
  return (line.startsWith("{") ? fromJson(line) : undefined) ?? fromText(line);
}

function fromText(line: string): FileEvent | undefined {
  const [, time, command, pid, kinds, rest] = TEXT.exec(line) ?? [];
  if (rest === undefined) return undefined;
  const parent = /, parents=\(pid=(\d+)/.exec(rest)?.[1];
  return {
    time,
    command: command === "unknown" ? undefined : command,
    pid: Number(pid),
    parent: parent === undefined ? undefined : Number(parent),
    kinds,
    path: pathOf(rest.split(SUFFIX, 1)[0]),
  };
}

function fromJson(line: string): FileEvent | undefined {
  let fields: Record<string, unknown>;
  try {
    fields = JSON.parse(Buffer.from(line, "latin1").toString());
  } catch {
    return undefined;
  }
  const { timestamp, pid, types, parents } = fields;
  if (typeof pid !== "number" || typeof types !== "string" || !/^[RWOCD+<>]*$/.test(types)) return undefined;
  const parent = Array.isArray(parents) ? parents[0]?.pid : undefined;
  return {
    time: typeof timestamp === "string" || typeof timestamp === "number" ? String(timestamp) : undefined,
    command: bytesOf(fields, "comm"),
    pid,
    parent: typeof parent === "number" ? parent : undefined,
    kinds: types,
    path: pathOf(bytesOf(fields, "path")),
  };
}

/** A value that is not UTF-8, or that JSON would have to escape, is a list of bytes under another key. */
function bytesOf(fields: Record<string, unknown>, key: string): string | undefined {
  const [text, bytes] = [fields[key], fields[`${key}_raw`]];
  if (typeof text === "string") return pathFromText(text);
  const isBytes = Array.isArray(bytes) && bytes.every((byte) => typeof byte === "number");
  return isBytes ? Buffer.from(bytes).toString("latin1") : undefined;
}

function pathOf(text: string | undefined): string | undefined {
  return text?.startsWith("/") ? text.replace(/ \(deleted\)$/, "") : undefined;
}
