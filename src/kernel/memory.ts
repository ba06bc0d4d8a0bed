// How much memory the cache may use, and whether programs are short of it, from /proc and from cgroups of either version.
import { dirname, join, relative } from "node:path";
import { type ReadText, readOrEmpty } from "./kernel-text";
import { STALL_PERCENT, TIGHT_MEMORY_SHARE } from "./tuning";

interface Controller {
  /** Its line in /proc/self/cgroup. */
  membership: RegExp;
  /** The end of its line in /proc/self/mountinfo. */
  mount: RegExp;
  limits: string[];
  /** The counter in memory.stat for what the kernel cannot take back. */
  anonymous: RegExp;
}

const CONTROLLERS: Controller[] = [
  { membership: /^0::(.*)$/m, mount: / - cgroup2 /, limits: ["memory.max", "memory.high"], anonymous: /^anon (\d+)/m },
  {
    membership: /^\d+:[^:]*\bmemory\b[^:]*:(.*)$/m,
    mount: / - cgroup \S+ \S*\bmemory\b/,
    limits: ["memory.limit_in_bytes"],
    anonymous: /^total_rss (\d+)/m,
  },
];

/**
 * Memory that page cache could fill without pushing programs out. Pages are charged to the cgroup
 * that reads them first, which is ours, so its limit and its ancestors' count as well as the machine's.
 */
export function availableBytes(read: ReadText = readOrEmpty): number {
  const limits = CONTROLLERS.flatMap((controller) => limitsOf(controller, read));
  const headrooms = limits.map(({ limitBytes, usedBytes }) => Math.max(0, limitBytes - usedBytes));
  return Math.min(machineBytes("MemAvailable", read), ...headrooms);
}

/** The machine's memory, or the cgroup's limit if that is less. */
export function totalBytes(read: ReadText = readOrEmpty): number {
  const limits = CONTROLLERS.flatMap((controller) => limitsOf(controller, read));
  return Math.min(machineBytes("MemTotal", read), ...limits.map(({ limitBytes }) => limitBytes));
}

/**
 * Whether programs are stalling for memory, by PSI's share of the last ten seconds. The machine's figure also
 * rises when another cgroup meets its own limit, which we cannot relieve, so with memory to spare it must be high.
 */
export function isStalling(read: ReadText = readOrEmpty): boolean {
  const percent = (path: string): number => Number(/^some avg10=([\d.]+)/.exec(read(path))?.[1] ?? 0);
  const folders = foldersOf(CONTROLLERS[0], read);
  if (folders.length > 1 && percent(join(folders[0], "memory.pressure")) >= STALL_PERCENT.near) return true;
  const isTight = machineBytes("MemAvailable", read) < machineBytes("MemTotal", read) * TIGHT_MEMORY_SHARE;
  return percent("/proc/pressure/memory") >= (isTight ? STALL_PERCENT.near : STALL_PERCENT.anywhere);
}

function machineBytes(field: string, read: ReadText): number {
  return (
    Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(read("/proc/meminfo"))?.[1] ?? Number.POSITIVE_INFINITY) * 1024
  );
}

/** Our cgroup, then its ancestors. */
function foldersOf(controller: Controller, read: ReadText): string[] {
  const group = controller.membership.exec(read("/proc/self/cgroup"))?.[1];
  const mounts = read("/proc/self/mountinfo").split("\n");
  const [, , , root, top] = mounts.find((line) => controller.mount.test(line))?.split(" ") ?? [];
  if (group === undefined || top === undefined) return [];
  const below = relative(root, group);
  const folders = [below.startsWith("..") ? top : join(top, below)];
  while (folders.at(-1) !== top) folders.push(dirname(folders.at(-1) as string));
  return folders;
}

function limitsOf(controller: Controller, read: ReadText): { limitBytes: number; usedBytes: number }[] {
  return foldersOf(controller, read).flatMap((folder) => {
    // Version 1 writes "no limit" as a huge number.
    const limits = controller.limits
      .map((name) => Number.parseInt(read(join(folder, name)), 10))
      .filter(Number.isSafeInteger);
    if (limits.length === 0) return [];
    const usedBytes = Number(controller.anonymous.exec(read(join(folder, "memory.stat")))?.[1] ?? 0);
    return [{ limitBytes: Math.min(...limits), usedBytes }];
  });
}
