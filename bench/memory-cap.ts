import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onExit } from "./cleanup";
import { sh } from "./shell";

const REMOVE = 'for try in $(seq 100); do rmdir "$1" 2>/dev/null && exit 0; sleep 0.05; done; exit 1';

export interface MemoryCap {
  /** The words that start a command under the cap. */
  launcher: string[];
  /** A shell line that puts its shell under the cap. */
  enterLine: string;
}

/** Makes a memory cgroup under this process's own. */
export function capMemory(name: string, bytes: number): MemoryCap {
  const groups = readFileSync("/proc/self/cgroup", "utf8");
  const version1 = /^\d+:memory:(.*)$/m.exec(groups)?.[1];
  const parent =
    version1 === undefined ? `/sys/fs/cgroup${/^0::(.*)$/m.exec(groups)?.[1]}` : `/sys/fs/cgroup/memory${version1}`;
  const folder = join(parent, `prefetchd-bench-${process.pid}-${name}`);
  mkdirSync(folder);
  onExit(() => sh(REMOVE, folder));
  const limit = join(folder, version1 === undefined ? "memory.max" : "memory.limit_in_bytes");
  if (!existsSync(limit)) throw new Error(`cannot cap memory: ${parent} does not pass its memory controller down`);
  writeFileSync(limit, String(bytes));
  const enterLine = `echo $$ > '${folder}/cgroup.procs'`;
  return { launcher: ["sh", "-c", `${enterLine} && exec "$@"`, "sh"], enterLine };
}
