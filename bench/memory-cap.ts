import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onExit } from "./cleanup";
import { sh } from "./shell";

const REMOVE = 'for try in $(seq 100); do rmdir "$1" 2>/dev/null && exit 0; sleep 0.05; done; exit 1';

/** Makes a memory cgroup under this process's own. Returns the words that start a command inside it. */
export function capMemory(name: string, bytes: number): string[] {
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
  return ["sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', folder];
}
