import { LeastRecent } from "../textbook/order";
import { NONE } from "../trace/trace";
import type { Guesser, Pager } from "./paging";

/**
 * LRU that spends free time on two likely commands (Tomkins, 9.7). He leaves open which two. Here they are the last two
 * different pages that followed the page just referenced.
 */
export class Successors implements Pager, Guesser {
  private readonly order = new LeastRecent();
  private readonly isHeld: Uint8Array;
  private readonly latest: Int32Array;
  private readonly earlier: Int32Array;
  private previous = NONE;

  constructor(pages: number) {
    this.isHeld = new Uint8Array(pages);
    this.latest = new Int32Array(pages).fill(NONE);
    this.earlier = new Int32Array(pages).fill(NONE);
  }

  reference(page: number, needsRoom: boolean, standIn: number): number {
    const { order, isHeld, latest, previous } = this;
    if (previous !== NONE && latest[previous] !== page) {
      this.earlier[previous] = latest[previous];
      latest[previous] = page;
    }
    this.previous = page;
    if (isHeld[page] === 1) order.remove(page);
    order.add(page);
    isHeld[page] = 1;
    if (!needsRoom) return NONE;
    const victim = standIn === NONE ? order.victim : standIn;
    order.remove(victim);
    isHeld[victim] = 0;
    return victim;
  }

  guesses(): number[] {
    const { previous } = this;
    return previous === NONE ? [] : [this.latest[previous], this.earlier[previous]].filter((page) => page !== NONE);
  }

  standIn(_: number, mayGo: (page: number) => boolean): number {
    let page = this.order.victim;
    while (page !== NONE && !mayGo(page)) page = this.order.after(page);
    return page;
  }
}
