type Named = { path: string } | { pathBase64: string };

/** The reply to `pin`. */
export interface Pinned {
  files: number;
  /** Whole pages. */
  pinnedBytes: number;
  skipped: (Named & { cause: string })[];
}

/** One entry of the reply to `pins`. */
export type PinSummary = Named & {
  uid: number;
  offset: number;
  /** Null for "to the end". */
  length: number | null;
  pinnedBytes: number;
  /** Why its present file is not held, or null. */
  problem: string | null;
};
