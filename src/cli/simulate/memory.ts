// The kernel and V8 both end a process that runs out of memory without a useful word, so `simulate` stops itself first.
import { getHeapStatistics } from "node:v8";
import { availableBytes, totalBytes } from "../../kernel/memory";
import { PrefetchdError } from "../../protocol/errors";
import type { CheckMemory } from "../../sim/trace/trace";
import { size } from "../terminal/text";
import { SIMULATE_MEMORY } from "../tuning";

const ADVICE = "try a part of the trace, a smaller cache or, for a block trace, a larger --block-size";

/** A check against what the machine, our cgroup and V8's heap have left. It is cheap while the process does not grow. */
export function memoryCheck(available: () => number = availableBytes): CheckMemory {
  const { stepBytes, spareBytes, spareShare, heapShare } = SIMULATE_MEMORY;
  let checkedBytes = process.memoryUsage.rss();
  return (moreBytes) => {
    const heldBytes = process.memoryUsage.rss();
    if (heldBytes + moreBytes < checkedBytes + stepBytes) return;
    checkedBytes = heldBytes;
    const freeBytes = available();
    if (freeBytes < moreBytes + Math.max(spareBytes, spareShare * heldBytes)) {
      const limit = size(totalBytes());
      throw new PrefetchdError("too_large", `it needs more memory than is left of the limit here, ${limit}; ${ADVICE}`);
    }
    const { used_heap_size: usedBytes, heap_size_limit: heapBytes } = getHeapStatistics();
    if (usedBytes > heapShare * heapBytes - spareBytes) {
      throw new PrefetchdError("too_large", `it needs more than Node's heap limit of ${size(heapBytes)}; ${ADVICE}`);
    }
  };
}

/** V8 throws a RangeError when an array cannot be allocated, as under `ulimit -v`, and when a Map has 2^24 keys. */
export function explained(error: unknown): unknown {
  if (!(error instanceof RangeError)) return error;
  if (/allocation failed/.test(error.message)) {
    return new PrefetchdError("too_large", `the trace needs more memory than this process may have; ${ADVICE}`);
  }
  if (!/maximum size exceeded/.test(error.message)) return error;
  return new PrefetchdError("too_large", `the trace is over the limit of ${2 ** 24} files, text keys or processes`);
}
