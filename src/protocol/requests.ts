import { isUtf8 } from "node:buffer";
import { type PolicyRequest, type PriorityRequest, parsePolicyRequest, parsePriorityRequest } from "./control";
import { PrefetchdError } from "./errors";
import {
  BYTE_COUNT,
  isByteCount,
  isObject,
  type Message,
  malformed,
  parsePath,
  parseRanges,
  type Range,
} from "./fields";
import { LIMITS } from "./limits";
import { isPath, isText, type ModelRequest, nameFromWire, parseModelRequest } from "./model";
import { type BytePath, printable } from "./paths";

/** One range of one file. A whole file has an infinite length. */
export interface Read {
  path: BytePath;
  offset: number;
  length: number;
  /** 1 for a disclosed read, less for a guess. */
  probability: number;
}

export type StoreName = "shared" | "private";

export type Request =
  | { op: "hello"; name: string | undefined; store: StoreName | undefined; linger: boolean | undefined }
  | { op: "read"; read: Read }
  | PriorityRequest
  | PolicyRequest
  | { op: "hint" | "access"; reads: Read[] }
  | { op: "run"; command: { executable: BytePath; words: BytePath[]; directory: BytePath } }
  | ModelRequest
  | { op: "follow" | "cancel" | "status" | "record" };

export type RequestId = string | number;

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
    case "read":
      return { op, read: parseRead(message) };
    case "priority":
      return parsePriorityRequest(message);
    case "policy":
      return parsePolicyRequest(message);
    case "run":
      return parseRun(message);
    case "model":
      return parseModelRequest(message);
    case "follow":
    case "cancel":
    case "status":
    case "record":
      return { op };
    default:
      if (typeof op !== "string") throw malformed("op must be a string");
      throw new PrefetchdError(
        "unknown_op",
        `unknown op "${printable(op.slice(0, 40))}"; use hello, hint, access, read, priority, policy, follow, cancel, run, model, record or status`,
      );
  }
}

function parseHello({ name, store, linger }: Message): Request {
  if (linger !== undefined && typeof linger !== "boolean") throw malformed("linger must be true or false");
  if (name !== undefined && typeof name !== "string") throw malformed("name must be a string");
  if (store !== undefined && typeof store !== "string") throw malformed("store must be a string");
  if (store !== undefined && store !== "shared" && store !== "private")
    throw new PrefetchdError("unsupported", 'store must be "shared" or "private"');
  return { op: "hello", name: name?.slice(0, LIMITS.nameLength), store, linger };
}

function parseRead(message: Message): Read {
  const { offset = 0, length = Number.MAX_SAFE_INTEGER } = message;
  if (!isByteCount(offset)) throw malformed(`offset must be a whole number ${BYTE_COUNT}`);
  if (!isByteCount(length)) throw malformed(`length must be a whole number ${BYTE_COUNT}`);
  if (message.ranges !== undefined) throw malformed("a read has one range: give its offset and length");
  return { path: parsePath(message), offset, length, probability: 1 };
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
    const { ranges } = entry;
    if (ranges === undefined || ranges === null || parseRanges(ranges, index).length === 0) reads.push(wholeFile(path));
    else
      for (const range of ranges as Range[]) reads.push({ path, offset: range[0], length: range[1], probability: 1 });
  }
  return reads;
}
