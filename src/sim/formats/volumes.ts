import type { TraceBuilder } from "../trace/builder";
import { checkRequest, type FormatOptions } from "./format";

/** Linux counts in these, whatever the device's own sectors are. */
export const SECTOR_BYTES = 512;
const BLOCK_BYTES = 4096;

/** The disks of a block trace. A read becomes a reference to each block that it touches. */
export class Volumes {
  readonly blockBytes: number;
  private readonly spaces = new Map<string, number>();

  constructor(
    private readonly builder: TraceBuilder,
    options: FormatOptions,
  ) {
    this.blockBytes = options.blockBytes ?? BLOCK_BYTES;
  }

  /** The builder's space for a volume. It is negative, since a numbered block's is the high half of its number. */
  spaceOf(volume: string): number {
    let space = this.spaces.get(volume);
    if (space === undefined) {
      space = -1 - this.spaces.size;
      this.spaces.set(volume, space);
    }
    return space;
  }

  read(process: number, space: number, offset: number, length: number): void {
    if (length === 0) return;
    checkRequest(length);
    const { blockBytes } = this;
    const count = Math.ceil(((offset % blockBytes) + length) / blockBytes);
    this.builder.run(process, space, Math.floor(offset / blockBytes), count, blockBytes);
  }
}
