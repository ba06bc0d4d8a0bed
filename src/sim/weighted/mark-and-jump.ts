// Mark-And-Jump (Tomkins, 8.3), for k + 1 pages of any weights. Pages within a factor of two in weight form a level, and
// each level is a point of the super-increasing algorithm. Within its level the hole moves by marking. A level whose pages
// are all marked is a request for its point, and if the hole is in that level it jumps to the one that the algorithm names.
//
// The thesis does not treat levels with no page, or with one. An empty level is requested whenever the algorithm might
// be there, which costs the best schedule nothing. A level of one page is complete at each reference to it.
import type { Random } from "../random";
import { NONE } from "../trace/trace";
import { PageSet } from "./page-set";
import type { Pager } from "./paging";
import { SuperIncreasing } from "./super-increasing";

interface Level {
  pages: number[];
  unmarked: PageSet;
}

export class MarkAndJump implements Pager {
  private readonly levels: Level[] = [];
  private readonly pointOf = new Map<number, number>();
  private readonly algorithm: SuperIncreasing;
  private hole: number;

  constructor(
    lightestFirst: readonly number[],
    weightOf: (page: number) => number,
    private readonly random: Random,
  ) {
    // A page that is far lighter than all others is point 0. The hole cannot leave it without another being fetched
    // later, so the levels may start from the second weight.
    const [lightest, second] = lightestFirst.slice(0, 2).map(weightOf);
    const base = second < 2 * lightest ? lightest : second;
    for (const page of lightestFirst) {
      const point = weightOf(page) < base ? 0 : 1 + Math.floor(Math.log2(weightOf(page) / base));
      while (this.levels.length <= point) this.levels.push({ pages: [], unmarked: new PageSet() });
      this.levels[point].pages.push(page);
      this.levels[point].unmarked.add(page);
      this.pointOf.set(page, point);
    }
    this.algorithm = new SuperIncreasing(this.levels.length, random);
    this.leaveEmptyLevels();
    this.hole = this.jump();
  }

  reference(page: number, _: boolean, standIn: number): number {
    const point = this.pointOf.get(page) as number;
    const { pages, unmarked } = this.levels[point];
    unmarked.delete(page);
    const isComplete = unmarked.size === 0;
    if (isComplete) {
      for (const other of pages) if (other !== page || pages.length === 1) unmarked.add(other);
      this.algorithm.request(point);
      this.leaveEmptyLevels();
    }
    if (page !== this.hole) return NONE;
    if (isComplete) this.hole = this.jump();
    else this.hole = standIn === NONE ? unmarked.draw(this.random) : standIn;
    return this.hole;
  }

  /** Corollary 15: a hint moves the hole to another unmarked page of its level, if there is one. */
  standIn(hint: number): number {
    return this.levels[this.pointOf.get(hint) as number].unmarked.draw(this.random, hint);
  }

  private jump(): number {
    return this.levels[this.algorithm.hole].unmarked.draw(this.random);
  }

  /** Point 0 goes first because its request lifts probability to all others. Theirs push it down, and level 1 has pages. */
  private leaveEmptyLevels(): void {
    const { levels, algorithm } = this;
    if (levels[0].pages.length === 0) algorithm.request(0);
    for (let point = levels.length - 1; point > 1; point--)
      if (levels[point].pages.length === 0) algorithm.request(point);
  }
}
