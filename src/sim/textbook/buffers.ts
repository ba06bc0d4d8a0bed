import type { Machine } from "../machine/machine";
import { firstBlocks, NONE } from "../trace/trace";
import type { Order } from "./order";

export interface CacheSetup {
  capacity: number;
  /** It starts with this many of the trace's first distinct blocks. */
  preload: number;
}

export enum Presence {
  Absent,
  Arriving,
  Cached,
}

/** A textbook cache: a fetch takes its buffer when it starts, and the block can be read only when it ends. */
export class Buffers {
  readonly presence: Uint8Array;
  free: number;

  constructor(
    private readonly machine: Machine,
    { capacity, preload }: CacheSetup,
    blocks: number,
    private readonly order?: Order,
  ) {
    this.presence = new Uint8Array(blocks);
    const preloaded = firstBlocks(machine.trace, Math.min(preload, capacity));
    for (const block of preloaded) this.arrived(block);
    this.free = capacity - preloaded.length;
  }

  /** Takes a free buffer if there is no `victim`. */
  fetch(block: number, victim: number, urgent: boolean, after: number = NONE): void {
    if (victim === NONE) this.free--;
    else {
      this.presence[victim] = Presence.Absent;
      this.order?.remove(victim);
    }
    this.presence[block] = Presence.Arriving;
    this.machine.fetch(block, urgent, after);
  }

  arrived(block: number): void {
    this.presence[block] = Presence.Cached;
    this.order?.add(block);
  }
}
