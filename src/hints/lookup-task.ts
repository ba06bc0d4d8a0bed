import { BLOCK_PAGES } from "../cache/block-table";
import { PAGE_BYTES } from "../kernel/addon";
import type { LoadCall, Loaded } from "../kernel/load";
import type { Read, StoreName } from "../protocol/requests";
import { LONG_TASK_READS, MAX_TASK_EXTENTS, ON_CREDIT } from "./tuning";

/** Some hints that went to the pool together and, once it has answered, what it found. */
export interface LookupTask {
  readonly reads: Read[];
  readonly sentAtMs: number;
  readonly isOnCredit: boolean;
  loaded: Loaded | undefined;
  /** The next row to hand on, and its first extent. */
  row: number;
  extent: number;
  /** What it read on credit, and has not handed on. */
  owedPages: number;
  /** It left something for the manager to fetch. */
  needsDecision: boolean;
  /** False once its hints have been cancelled or skipped. */
  isWanted: boolean;
}

export function newLookupTask(reads: Read[], isOnCredit: boolean): LookupTask {
  const sentAtMs = performance.now();
  return {
    reads,
    sentAtMs,
    isOnCredit,
    loaded: undefined,
    row: 0,
    extent: 0,
    owedPages: 0,
    needsDecision: false,
    isWanted: true,
  };
}

const EVERY_LOOKUP = {
  listsFolders: true,
  skipsHoles: true,
  maxExtents: MAX_TASK_EXTENTS,
  watchAboveBytes: BLOCK_PAGES * PAGE_BYTES,
};
const BY_STORE: Record<StoreName, LoadCall["options"]> = {
  shared: { ...EVERY_LOOKUP, ...ON_CREDIT, asksResidency: true, inInodeOrder: true },
  private: { ...EVERY_LOOKUP, takesDevices: true, stamps: true, settles: true },
};

/** The options that every task of this store and size has. */
export function lookupOptions(store: StoreName, rows: number): LoadCall["options"] {
  return { ...BY_STORE[store], awaitsLastOnly: rows >= LONG_TASK_READS };
}
