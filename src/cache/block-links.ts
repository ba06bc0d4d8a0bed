import { type Block, NO_BLOCK } from "./block-table";
import { resized } from "./columns";

export interface BlockList {
  first: Block;
  last: Block;
}

export function emptyList(): BlockList {
  return { first: NO_BLOCK, last: NO_BLOCK };
}

/** The links of any number of doubly linked lists. A block is in one of them at most. */
export class BlockLinks {
  private next = new Int32Array(0);
  private previous = new Int32Array(0);

  after(block: Block): Block {
    return this.next[block] as Block;
  }

  before(block: Block): Block {
    return this.previous[block] as Block;
  }

  append(list: BlockList, block: Block): void {
    this.insert(list, block, list.last);
  }

  /** Puts `block` after `anchor`, or first if that is `NO_BLOCK`. */
  insert(list: BlockList, block: Block, anchor: Block): void {
    if (block >= this.next.length) {
      this.next = resized(this.next, 2 * block);
      this.previous = resized(this.previous, 2 * block);
    }
    this.join(list, block, anchor === NO_BLOCK ? list.first : this.after(anchor));
    this.join(list, anchor, block);
  }

  remove(list: BlockList, block: Block): void {
    this.join(list, this.before(block), this.after(block));
  }

  private join(list: BlockList, left: Block, right: Block): void {
    if (left === NO_BLOCK) list.first = right;
    else this.next[left] = right;
    if (right === NO_BLOCK) list.last = left;
    else this.previous[right] = left;
  }
}
