import { resized } from "../../cache/columns";
import { FIRST_ROWS } from "../tuning";
import { type CheckMemory, NONE } from "./trace";

/** What growing writes for each block: a copy of its 24 bytes, and four slots. */
const GROWTH_BYTES = 40;

/** Numbers blocks in order of appearance. A Map would stop at 16 million keys, and take only one number. */
export class BlockIndex {
  count = 0;
  /** A file, a volume or the high half of an id; and where the block starts in it. */
  space = new Int32Array(FIRST_ROWS);
  address = new Float64Array(FIRST_ROWS);
  /** In the address's unit. */
  length = new Int32Array(FIRST_ROWS);
  bytes = new Float64Array(FIRST_ROWS);
  private slots = new Int32Array(2 * FIRST_ROWS).fill(NONE);

  constructor(private readonly checkMemory: CheckMemory) {}

  find(space: number, address: number): number {
    return this.slots[this.slotOf(space, address)];
  }

  /** A block that is seen with several sizes has the largest. */
  add(space: number, address: number, length: number, bytes: number): number {
    const slot = this.slotOf(space, address);
    let block = this.slots[slot];
    if (block === NONE) {
      block = this.slots[slot] = this.count++;
      this.space[block] = space;
      this.address[block] = address;
      if (this.count === this.space.length) this.grow();
    }
    if (bytes > this.bytes[block]) {
      this.bytes[block] = bytes;
      this.length[block] = length;
    }
    return block;
  }

  private slotOf(space: number, address: number): number {
    const { slots } = this;
    const mixed = Math.imul(space ^ (address / 2 ** 32), 0x85ebca6b) + (address >>> 2);
    // Neighbours get neighbouring slots, so a sequential run misses the processor's cache less.
    let slot = (Math.imul(mixed, 0x9e3779b1) >>> (Math.clz32(slots.length) + 1)) ^ (address & 3);
    for (let block = slots[slot]; block !== NONE; block = slots[slot]) {
      if (this.address[block] === address && this.space[block] === space) break;
      slot = (slot + 1) & (slots.length - 1);
    }
    return slot;
  }

  private grow(): void {
    this.checkMemory(GROWTH_BYTES * this.count);
    const rows = 2 * this.count;
    this.space = resized(this.space, rows);
    this.address = resized(this.address, rows);
    this.length = resized(this.length, rows);
    this.bytes = resized(this.bytes, rows);
    this.slots = new Int32Array(2 * rows).fill(NONE);
    for (let block = 0; block < this.count; block++) {
      this.slots[this.slotOf(this.space[block], this.address[block])] = block;
    }
  }
}
