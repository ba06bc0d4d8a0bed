// Typed arrays and the pool's buffers come from malloc, which keeps their pages when they are freed.
import { ownPeer, submit } from "./addon";
import { TRIM_HEAP_EVERY_MS } from "./tuning";

let trimmedAtMs = 0;

/** Has malloc give back its free pages. Call about once a second while there is work. */
export function trimHeapIfDue(): void {
  if (performance.now() - trimmedAtMs < TRIM_HEAP_EVERY_MS) return;
  trimmedAtMs = performance.now();
  submit({ operation: "trimHeap", credentials: ownPeer().credentials }, () => {});
}
