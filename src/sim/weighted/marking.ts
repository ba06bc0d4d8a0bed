import type { Random } from "../random";
import { NONE } from "../trace/trace";
import { PageSet } from "./page-set";
import type { Pager } from "./paging";

/**
 * Randomised marking (Fiat and others, as Tomkins gives it in 8.3). A reference marks its page, and a miss evicts an
 * unmarked page at random. A miss that finds none ends the phase, and erases the marks. It takes no notice of weights.
 */
export class Marking implements Pager {
  /** Both are of held pages only. */
  private readonly unmarked = new PageSet();
  private readonly marked = new Set<number>();

  /** `lastMark`: of the page that ends a phase. Plain marking keeps it, and marking with hints (Theorem 14) does not. */
  constructor(
    private readonly random: Random,
    private readonly lastMark: "kept" | "erased",
  ) {}

  reference(page: number, needsRoom: boolean, standIn: number): number {
    const { unmarked, marked } = this;
    const endsPhase = needsRoom && unmarked.size === 0;
    if (endsPhase) {
      for (const one of marked) unmarked.add(one);
      marked.clear();
    }
    if (endsPhase && this.lastMark === "erased") unmarked.add(page);
    else {
      unmarked.delete(page);
      marked.add(page);
    }
    if (!needsRoom) return NONE;
    const victim = standIn === NONE ? unmarked.draw(this.random) : standIn;
    unmarked.delete(victim);
    return victim;
  }

  /** With no unmarked page to make room, the hint is not used. */
  standIn(): number {
    return this.unmarked.draw(this.random);
  }
}
