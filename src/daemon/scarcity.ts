import { type ReadText, readOrEmpty } from "../kernel/kernel-text";
import { availableBytes } from "../kernel/memory";

/**
 * Whether the kernel would soon have to reclaim page cache to make room for ours: the budget is most of what the machine or
 * our cgroup has to give, or the free memory is less than a quarter of it.
 */
export function isPageCacheScarce(budgetBytes: number, read: ReadText = readOrEmpty): boolean {
  const freeKiB = Number(/^MemFree:\s+(\d+)/m.exec(read("/proc/meminfo"))?.[1] ?? 0);
  return 1024 * freeKiB < budgetBytes / 4 || availableBytes(read) < 2 * budgetBytes;
}
