// Keeps the daemon's memory close to what it has in use. Two things work against that. Clients that come and go leave small
// dead objects in V8's old generation, which hold typed arrays many times their size, and V8 lets tens of megabytes of those
// pile up. And the arrays come from malloc, which keeps the pages when they are freed.
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { ownPeer, submit } from "./addon";
import { HEAP } from "./tuning";

let trimmedAtMs = 0;
/** The least that has been held since we last asked for a collection. */
let leastHeldBytes = Number.POSITIVE_INFINITY;
let collect: (() => void) | undefined;

/** Call about once a second while there is work. */
export function trimHeapIfDue(): void {
  if (performance.now() - trimmedAtMs < HEAP.trimEveryMs) return;
  trimmedAtMs = performance.now();
  collectIfGrown();
  submit({ operation: "trimHeap", credentials: ownPeer().credentials }, () => {});
}

function collectIfGrown(): void {
  const oldBytes = getHeapSpaceStatistics().find((space) => space.space_name === "old_space")?.space_size ?? 0;
  const heldBytes = oldBytes + process.memoryUsage().arrayBuffers;
  leastHeldBytes = Math.min(leastHeldBytes, heldBytes);
  if (heldBytes < leastHeldBytes + HEAP.growthBytes || oldBytes > HEAP.mostCollectedBytes) return;
  leastHeldBytes = Number.POSITIVE_INFINITY;
  collect ??= exposeCollector();
  collect();
}

/** The flag gives `gc` to contexts that are made after it. */
function exposeCollector(): () => void {
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc") as () => void;
}
