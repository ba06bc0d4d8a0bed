// The super-increasing algorithm (Tomkins, 8.2). There are k + 1 points and one hole, the point that is not cached.
// Moving the hole between point i and a lower one costs 2^(i-2). The algorithm keeps the probability that the hole is at
// each point. A request pushes the point's probability down to the next cheaper one. A request for point 0, which is when
// the best schedule pays, also lifts some to every dearer point, and more the longer that point has gone unrequested.
import type { Random } from "../random";
import { NONE } from "../trace/trace";
import type { Pager } from "./paging";

/** How point i draws probability from the points below it: equation 8.1. */
interface Schedule {
  /** After this many requests for point 0, it has drawn all. */
  steps: number;
  /** The share drawn at the first step, and the logarithm of its growth from one step to the next. */
  first: number;
  logGrowth: number;
}

/**
 * The thesis leaves its constant "sufficiently large". Each point here takes the least for which Lemma 1 holds: that the
 * shares add up to 1 in d steps. The proof of Theorem 5 then gives the ratios 1, 4, 6.25, 7.7 and so on, about 3 ln k + 4.
 */
function schedulesFor(points: number): Schedule[] {
  const schedules: Schedule[] = [];
  for (let point = 2, ratio = 1; point < points; point++) {
    const steps = 2 ** (point - 2);
    const growth = ratio / (3 * steps);
    const logGrowth = Math.log1p(growth);
    const first = growth / Math.expm1(steps * logGrowth);
    schedules[point] = { steps, first, logGrowth };
    ratio += 3 * steps * first;
  }
  return schedules;
}

export class SuperIncreasing {
  /** One draw from `mass`, which moves only as the probability does. */
  hole = 0;
  readonly mass: Float64Array;
  private readonly schedules: Schedule[];
  /** Requests for point 0 since each point's own last request. */
  private readonly stepsTaken: Float64Array;

  constructor(
    points: number,
    private readonly random: Random,
  ) {
    this.mass = new Float64Array(points);
    this.mass[0] = 1;
    this.schedules = schedulesFor(points);
    this.stepsTaken = new Float64Array(points);
  }

  request(point: number): void {
    const { mass } = this;
    // The proof assumes that no such request is made, so it must change nothing.
    if (mass[point] === 0 && this.hole !== point) return;
    if (point === 0) for (let upper = mass.length - 1; upper >= 2; upper--) this.lift(upper);
    const next = point === 0 ? 1 : point - 1;
    mass[next] += mass[point];
    mass[point] = 0;
    this.stepsTaken[point] = 0;
    if (this.hole === point) this.hole = next;
  }

  private lift(point: number): void {
    const { mass } = this;
    const { steps, first, logGrowth } = this.schedules[point];
    const step = ++this.stepsTaken[point];
    let below = 0;
    for (let lower = 0; lower < point; lower++) below += mass[lower];
    const due = (below + mass[point]) * first * Math.exp((step - 1) * logGrowth);
    const share = step >= steps || due >= below ? 1 : due / below;
    for (let lower = 0; lower < point; lower++) mass[lower] *= 1 - share;
    mass[point] += share * below;
    if (this.hole < point && this.random() < share) this.hole = point;
  }
}

/** The algorithm with a page at each point. The cache's hole catches up with the algorithm's only when it is hit. */
export function superIncreasingPager(lightestFirst: readonly number[], random: Random): Pager {
  const points = new Map(lightestFirst.map((page, point) => [page, point]));
  const algorithm = new SuperIncreasing(lightestFirst.length, random);
  let [hole] = lightestFirst;
  return {
    reference(page): number {
      algorithm.request(points.get(page) as number);
      if (page !== hole) return NONE;
      hole = lightestFirst[algorithm.hole];
      return hole;
    },
  };
}
