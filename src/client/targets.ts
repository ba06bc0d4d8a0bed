import { isRange } from "../protocol/fields";
import { absolutePath, type BytePath, pathFromText, pathProblem, pathToWire } from "../protocol/paths";
import { MESSAGE_BYTES } from "./tuning";
import type { Path, Range, Source } from "./types";

/** One file or range, checked. */
export interface Target {
  path: Path;
  /** Absolute, so that a later change of directory moves nothing. */
  absolute: BytePath;
  offset: number;
  /** Infinite for "to the end". */
  length: number;
}

export function targetOf(path: Path, range?: Range): Target {
  if (typeof path !== "string" && !Buffer.isBuffer(path)) throw new TypeError("a path must be a string or a Buffer");
  if (range !== undefined && !isRange(range)) {
    throw new TypeError("a range's offset and length must be whole numbers from 0 to 2^53 - 1");
  }
  const bytes = typeof path === "string" ? pathFromText(path) : (path.toString("latin1") as BytePath);
  if (bytes === "" || bytes.includes("\0")) throw new TypeError("a path must not be empty or contain a NUL byte");
  const absolute = bytes.startsWith("/") ? bytes : absolutePath(bytes, pathFromText(process.cwd()));
  return { path, absolute, offset: range?.[0] ?? 0, length: range?.[1] ?? Number.POSITIVE_INFINITY };
}

export function targetsOf(source: Source): Target[] {
  if (typeof source !== "object" || source === null || Buffer.isBuffer(source)) return [targetOf(source)];
  const { path, ranges } = source;
  if ("offset" in source || "length" in source || (ranges !== undefined && !Array.isArray(ranges))) {
    throw new TypeError("give a file's ranges as { path, ranges: [[offset, length], ...] }");
  }
  return ranges === undefined ? [targetOf(path)] : ranges.map((range) => targetOf(path, range));
}

/** A string is iterable too, and would be taken a letter at a time. */
export function checkList(sources: unknown): void {
  const iterable = Symbol.iterator in Object(sources) || Symbol.asyncIterator in Object(sources);
  if (!iterable || typeof sources === "string" || Buffer.isBuffer(sources)) {
    throw new TypeError("give a list of paths, such as [path]");
  }
}

/** The `reads` of as many requests as it takes, as JSON. A name that no kernel could open is left out. */
export function readsMessages(targets: readonly Target[]): string[] {
  const messages: string[] = [];
  let entries = "";
  for (const { absolute, offset, length } of targets) {
    if (pathProblem(absolute) !== undefined) continue;
    const entry = pathToWire(absolute);
    entries += `,${JSON.stringify(Number.isFinite(length) ? { ...entry, ranges: [[offset, length]] } : entry)}`;
    if (entries.length < MESSAGE_BYTES) continue;
    messages.push(`[${entries.slice(1)}]`);
    entries = "";
  }
  return entries === "" ? messages : [...messages, `[${entries.slice(1)}]`];
}
