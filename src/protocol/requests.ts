import { isUtf8 } from "node:buffer";
import { PrefetchdError } from "./errors";
import { LIMITS } from "./limits";
import { isPath, isText, type ModelRequest, nameFromWire, parseModelRequest } from "./model";
import { type BytePath, pathFromText, pathProblem, printable } from "./paths";

/** One range of one file. A whole file has an infinite length. */
export interface Read {
  path: BytePath;
  offset: number;
  length: number;
  /** 1 for a disclosed read, less for a guess. */
  probability: number;
}

export type Request =
  | { op: "hello"; name: string | undefined }
  | { op: "hint" | "access"; reads: Read[] }
  | { op: "run"; command: { executable: BytePath; words: BytePath[]; directory: BytePath } }
  | ModelRequest
  | { op: "follow" | "cancel" | "status" };

export type RequestId = string | number;
export type Message = Record<string, unknown>;

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const LONE_SURROGATE = /\p{Surrogate}/u;

export function wholeFile(path: BytePath): Read {
  return { path, offset: 0, length: Number.POSITIVE_INFINITY, probability: 1 };
}

/** Returns nothing for a blank line. */
export function parseMessage(line: Buffer): Message | undefined {
  if (!isUtf8(line)) throw new PrefetchdError("bad_json", "the line is not UTF-8; send such a name as pathBase64");
  // trim also removes a byte order mark.
  const text = line.toString().trim();
  if (text === "") return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new PrefetchdError("bad_json", `the line is not JSON: ${(error as Error).message}`);
  }
  if (!isObject(value)) throw malformed("a request must be a JSON object");
  return value;
}

export function parseId({ id }: Message): RequestId | undefined {
  if (id === undefined || id === null) return undefined;
  if (typeof id === "string" || (typeof id === "number" && Number.isFinite(id))) return id;
  throw malformed("id must be a number or a string");
}

export function parseRequest(message: Message): Request {
  const { op } = message;
  switch (op) {
    case "hello":
      return parseHello(message);
    case "hint":
    case "access":
      return { op, reads: parseReads(message.reads) };
    case "run":
      return parseRun(message);
    case "model":
      return parseModelRequest(message);
    case "follow":
    case "cancel":
    case "status":
      return { op };
    default:
      if (typeof op !== "string") throw malformed("op must be a string");
      throw new PrefetchdError(
        "unknown_op",
        `unknown op "${printable(op.slice(0, 40))}"; use hello, hint, access, follow, cancel, run, model or status`,
      );
  }
}

function parseHello({ name, store }: Message): Request {
  if (name !== undefined && typeof name !== "string") throw malformed("name must be a string");
  if (store !== undefined && typeof store !== "string") throw malformed("store must be a string");
  if (store !== undefined && store !== "shared") throw new PrefetchdError("unsupported", 'the only store is "shared"');
  return { op: "hello", name: name?.slice(0, LIMITS.nameLength) };
}

function parseRun({ executable, words, directory }: Message): Request {
  if (!isPath(executable) || !isPath(directory)) throw malformed("executable and directory must be absolute paths");
  if (!Array.isArray(words) || !words.every(isText)) throw malformed("words must be an array of strings");
  const kept = words
    .slice(0, LIMITS.commandWords)
    .map((word) => nameFromWire(word).split("\0")[0].slice(0, LIMITS.pathBytes) as BytePath);
  return {
    op: "run",
    command: { executable: nameFromWire(executable), words: kept, directory: nameFromWire(directory) },
  };
}

function parseReads(entries: unknown): Read[] {
  if (!Array.isArray(entries)) throw malformed("reads must be an array");
  const reads: Read[] = [];
  for (let index = 0; index < entries.length; index++) {
    const entry: unknown = entries[index];
    if (!isObject(entry)) throw malformed(`reads[${index}] must be an object with a path`);
    const path = parsePath(entry, index);
    const ranges = entry.ranges ?? [];
    if (!Array.isArray(ranges)) throw malformed(`reads[${index}].ranges must be an array`);
    if (ranges.length === 0) reads.push(wholeFile(path));
    for (let at = 0; at < ranges.length; at++) {
      const range: unknown = ranges[at];
      if (!Array.isArray(range) || range.length !== 2 || !isByteCount(range[0]) || !isByteCount(range[1])) {
        throw malformed(`reads[${index}].ranges[${at}] must be [offset, length], two whole numbers from 0 to 2^53 - 1`);
      }
      reads.push({ path, offset: range[0], length: range[1], probability: 1 });
    }
  }
  return reads;
}

function parsePath({ path, pathBase64 }: Message, index: number): BytePath {
  let bytes: BytePath;
  if (typeof path === "string" && pathBase64 === undefined) {
    bytes = pathFromText(path);
    if (bytes !== path && LONE_SURROGATE.test(path)) {
      throw malformed(`reads[${index}].path is not valid Unicode; send it as pathBase64`);
    }
  } else if (typeof pathBase64 === "string" && path === undefined) {
    if (!BASE64.test(pathBase64)) throw malformed(`reads[${index}].pathBase64 is not base64`);
    bytes = Buffer.from(pathBase64, "base64").toString("latin1") as BytePath;
  } else {
    throw malformed(`reads[${index}] must have either path or pathBase64, as a string`);
  }
  const problem = pathProblem(bytes);
  if (problem !== undefined) throw malformed(`reads[${index}].path ${problem}`);
  return bytes;
}

function isObject(value: unknown): value is Message {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isByteCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function malformed(message: string): PrefetchdError {
  return new PrefetchdError("bad_request", message);
}
