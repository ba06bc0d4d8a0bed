import { PrefetchdError } from "./errors";
import { type Message, malformed, parsePath, parseRanges, type Range } from "./fields";
import { LIMITS } from "./limits";
import type { BytePath } from "./paths";

export const PRIORITY_RULE = "a whole number from -2^31 to 2^31 - 1";

/** With no `priority` it only asks. With `ranges` it concerns their cached blocks, until each is next read. */
export interface PriorityRequest {
  op: "priority";
  path: BytePath;
  ranges: Range[] | undefined;
  priority: number | undefined;
}

/** With no `policy` it only asks. */
export interface PolicyRequest {
  op: "policy";
  priority: number;
  policy: "lru" | "mru" | undefined;
}

export function isPriority(value: unknown): value is number {
  return typeof value === "number" && (value | 0) === value;
}

export function parsePriorityRequest(message: Message): PriorityRequest {
  const ranges = message.ranges === undefined ? undefined : parseRanges(message.ranges);
  if (ranges !== undefined && ranges.length > LIMITS.priorityRanges) {
    throw new PrefetchdError("too_large", `a priority request may have ${LIMITS.priorityRanges} ranges`);
  }
  if (message.offset !== undefined || message.length !== undefined) {
    throw malformed("give a priority's range as ranges: [[offset, length]]");
  }
  return { op: "priority", path: parsePath(message), ranges, priority: parsePriority(message.priority) };
}

export function parsePolicyRequest({ priority, policy }: Message): PolicyRequest {
  if (policy !== undefined && policy !== "lru" && policy !== "mru") throw malformed('policy must be "lru" or "mru"');
  return { op: "policy", priority: parsePriority(priority) ?? 0, policy };
}

function parsePriority(value: unknown): number | undefined {
  if (value === undefined || isPriority(value)) return value;
  throw malformed(`priority must be ${PRIORITY_RULE}`);
}
