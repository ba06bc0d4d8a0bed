import { BlockLinks, emptyList } from "../../cache/block-links";
import type { Block } from "../../cache/block-table";
import { NONE } from "../trace/trace";

/** Cached blocks, in the order that they would be evicted. */
export interface Order {
  /** `NONE` if there is none. */
  readonly victim: number;
  add(block: number): void;
  /** The block has just been referenced. */
  renew(block: number): void;
  remove(block: number): void;
}

export class LeastRecent implements Order {
  /** The links count from 1. */
  private readonly links = new BlockLinks();
  private readonly list = emptyList();

  get victim(): number {
    return this.list.first - 1;
  }

  /** The block that would be evicted next after this one, or `NONE`. */
  after(block: number): number {
    return this.links.after((block + 1) as Block) - 1;
  }

  add(block: number): void {
    this.links.append(this.list, (block + 1) as Block);
  }

  renew(block: number): void {
    this.remove(block);
    this.add(block);
  }

  remove(block: number): void {
    this.links.remove(this.list, (block + 1) as Block);
  }
}

/** A heap with the greatest key on top. A block's key may only grow while it is here. */
export class GreatestFirst implements Order {
  private readonly heap: number[] = [];
  private readonly place: Int32Array;

  constructor(private readonly key: Int32Array | Float64Array) {
    this.place = new Int32Array(key.length);
  }

  get victim(): number {
    return this.heap.length === 0 ? NONE : this.heap[0];
  }

  add(block: number): void {
    this.place[block] = this.heap.push(block) - 1;
    this.renew(block);
  }

  renew(block: number): void {
    const { heap, key } = this;
    let at = this.place[block];
    for (let up = (at - 1) >> 1; at > 0 && key[heap[up]] < key[block]; at = up, up = (at - 1) >> 1)
      this.put(heap[up], at);
    this.put(block, at);
  }

  remove(block: number): void {
    const { heap, key } = this;
    const last = heap.pop() as number;
    if (last === block) return;
    let at = this.place[block];
    for (let down = 2 * at + 1; down < heap.length; at = down, down = 2 * at + 1) {
      if (down + 1 < heap.length && key[heap[down + 1]] > key[heap[down]]) down++;
      if (key[heap[down]] <= key[last]) break;
      this.put(heap[down], at);
    }
    this.put(last, at);
    this.renew(last);
  }

  private put(block: number, at: number): void {
    this.heap[at] = block;
    this.place[block] = at;
  }
}
