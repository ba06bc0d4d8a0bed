import type { Block } from "../../cache/block-table";
import type { Disk, FetchOperation } from "./disk";
import type { KnownFile } from "./file-table";

/** A place for blocks' bytes. */
export interface Store {
  readonly operation: FetchOperation;
  /** Adds what its operation needs to a fetch's row. */
  prepare(block: Block, row: number[]): void;
  arrived(block: Block, succeeded: boolean, version: number, ownedMask: number): void;
  evict(block: Block, file: KnownFile, firstPage: number, disk: Disk): void;
}
