import { existsSync, readFileSync } from "node:fs";

/** Reads a file of /proc or /sys. Returns "" for one that cannot be read. */
export type ReadText = (path: string) => string;

export function readOrEmpty(path: string): string {
  try {
    // Many of these files are optional, and an exception costs several times as much as a read.
    return existsSync(path) ? readFileSync(path, "latin1") : "";
  } catch {
    return "";
  }
}

/** This process's soft limit, by its name in /proc/self/limits. */
export function ownLimit(name: "open files" | "locked memory"): number {
  return Number(
    new RegExp(`^Max ${name} +(\\d+)`, "m").exec(readOrEmpty("/proc/self/limits"))?.[1] ?? Number.POSITIVE_INFINITY,
  );
}
