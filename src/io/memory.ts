import { readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** Returns "" for a file that cannot be read. */
export type ReadText = (path: string) => string;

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

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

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

function machineBytes(field: string, read: ReadText): number {
  return (
    Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(read("/proc/meminfo"))?.[1] ?? Number.POSITIVE_INFINITY) * 1024
  );
}

function limitsOf(controller: Controller, read: ReadText): { limitBytes: number; usedBytes: number }[] {
  const group = controller.membership.exec(read("/proc/self/cgroup"))?.[1];
  const mounts = read("/proc/self/mountinfo").split("\n");
  const [, , , root, top] = mounts.find((line) => controller.mount.test(line))?.split(" ") ?? [];
  if (group === undefined || top === undefined) return [];
  const below = relative(root, group);
  const found: ReturnType<typeof limitsOf> = [];
  for (let folder = below.startsWith("..") ? top : join(top, below); ; folder = dirname(folder)) {
    const usedBytes = Number(controller.anonymous.exec(read(join(folder, "memory.stat")))?.[1] ?? 0);
    for (const name of controller.limits) {
      const limitBytes = Number.parseInt(read(join(folder, name)), 10);
      if (!Number.isNaN(limitBytes)) found.push({ limitBytes, usedBytes });
    }
    if (folder === top) return found;
  }
}
