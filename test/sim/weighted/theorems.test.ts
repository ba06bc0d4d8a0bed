// Chapters 8 and 9 of Tomkins' thesis. Each run is seeded, and long enough to stand for its expectation.
import { describe, expect, test } from "vitest";
import { Machine } from "../../../src/sim/machine/machine";
import { unitTime } from "../../../src/sim/machine/model";
import { seeded } from "../../../src/sim/random";
import { Marking } from "../../../src/sim/weighted/marking";
import { Paging } from "../../../src/sim/weighted/paging";
import { SuperIncreasing } from "../../../src/sim/weighted/super-increasing";
import { range } from "../../rig/machine";
import { cycle, drawn, harmonic, play, weightedTrace } from "../../rig/weighted";

const LENGTH = 4000;
const doubling = (k) => range(0, k + 1).map((point) => 2 ** Math.max(0, point - 1));

/** Theorem 5's r_k, from the recurrence in its proof. */
function provenRatio(k) {
  let ratio = 1;
  for (let d = 1; d <= 2 ** (k - 2); d *= 2) ratio += ratio / ((1 + ratio / (3 * d)) ** d - 1);
  return ratio;
}

/** An adversary who knows the algorithm but not its coins. `choose` sees the probability of the hole at each point. */
function against(k, choose) {
  const algorithm = new SuperIncreasing(k + 1, seeded(9));
  const points = range(0, LENGTH).map(() => {
    const point = choose([...algorithm.mass]);
    algorithm.request(point);
    return point;
  });
  return [...range(0, k + 1), ...points];
}

function sequencesFor(weights) {
  const k = weights.length - 1;
  return {
    uniform: drawn(
      weights.map(() => 1),
      LENGTH,
    ),
    cycle: cycle(k + 1, LENGTH),
    "Theorem 8's": drawn(
      weights.map((weight) => 1 / weight),
      LENGTH,
    ),
    "the likeliest hole": against(k, (mass) => mass.indexOf(Math.max(...mass))),
    "the lightest possible hole": against(k, (mass) => mass.findIndex((one) => one > 0)),
    "the heaviest likely hole": against(k, (mass) => mass.findLastIndex((one) => one >= 1 / (k + 1))),
  };
}

/** The least cost of moving one hole, from point 0, so that it is never where a request is. */
function workFunction(points, distance, size) {
  const work = range(0, size).map((point) => (point === 0 ? 0 : distance(0, point)));
  for (const point of points)
    work[point] = Math.min(...work.map((cost, from) => (from === point ? Infinity : cost + distance(from, point))));
  return Math.min(...work);
}

describe("marking", () => {
  test.for([2, 8])("on a cycle of k + 1 pages it pays H_k times the optimum, where LRU pays k times (k = %i)", (k) => {
    const trace = weightedTrace(cycle(k + 1, 3 * LENGTH));
    expect(play("marking", trace, k).costRatio / harmonic(k)).toBeCloseTo(1, 1);
    expect(play("lru-demand", trace, k).costRatio / k).toBeCloseTo(1, 1);
  });

  test("it is within H_k on k + 1 pages, and within 2 H_k on more", () => {
    const k = 6;
    for (const [name, pages] of Object.entries(sequencesFor(doubling(k))))
      expect(play("marking", weightedTrace(pages), k).costRatio, name).toBeLessThan(1.03 * harmonic(k));
    for (const pages of [cycle(k + 2, LENGTH), drawn(range(1, 20), LENGTH)])
      expect(play("marking", weightedTrace(pages), k).costRatio).toBeLessThan(2 * harmonic(k));
  });

  test("a seed fixes its choices", () => {
    const cost = (seed) => play("marking", weightedTrace(cycle(9, 1000)), 8, { seed }).cost;
    expect(cost(1)).toBe(cost(1));
    expect(new Set([1, 2, 3].map(cost)).size).toBeGreaterThan(1);
  });
});

describe("the super-increasing algorithm", () => {
  const distance = (from, to) => 2 ** (Math.max(from, to) - 2);

  test.for([3, 6, 9])("Theorem 5: it is within r_k of the optimum, and r_k is about 3 ln k (k = %i)", (k) => {
    expect(provenRatio(k)).toBeLessThan(3 * Math.log(k) + 4);
    for (const [name, points] of Object.entries(sequencesFor(doubling(k)))) {
      const algorithm = new SuperIncreasing(k + 1, seeded(1));
      let cost = 0;
      for (const point of points) {
        const from = algorithm.hole;
        algorithm.request(point);
        if (algorithm.hole === point) throw new Error("a request was left without a server");
        if (algorithm.hole !== from) cost += distance(from, algorithm.hole);
      }
      expect(cost / workFunction(points, distance, k + 1), name).toBeLessThan(provenRatio(k));
      // A cache pays for one end of each move, which is within a factor of two of the distance.
      const { costRatio } = play("super-increasing", weightedTrace(points, doubling(k)), k);
      expect(costRatio, name).toBeLessThan(2 * provenRatio(k));
    }
  });

  test("Lemma 1: after d requests for point 0, no probability is left below a point at distance d", () => {
    const algorithm = new SuperIncreasing(6, seeded(1));
    for (let step = 1; step <= 8; step++) {
      expect(algorithm.mass[5]).toBeLessThan(0.99);
      for (const point of [4, 3, 2, 1, 0]) algorithm.request(point);
    }
    expect(algorithm.mass[5]).toBeCloseTo(1, 12);
    expect(algorithm.hole).toBe(5);
  });

  test("the hole is at each point as often as its probability says", () => {
    const points = against(5, (mass) => mass.findIndex((one) => one > 0)).slice(0, 14);
    const runs = range(0, 2000).map((seed) => new SuperIncreasing(6, seeded(seed)));
    for (const algorithm of runs) for (const point of points) algorithm.request(point);
    expect(Math.max(...runs[0].mass)).toBeLessThan(0.9);
    for (const [point, mass] of runs[0].mass.entries())
      expect(Math.abs(runs.filter(({ hole }) => hole === point).length / runs.length - mass)).toBeLessThan(0.03);
  });
});

describe("Mark-And-Jump", () => {
  test.for([
    [1, 1, 1, 1, 1, 1, 1],
    [1, 1, 1, 1, 30, 30, 30],
    [1, 1, 2, 4, 8, 16, 32],
    [0.001, 3, 5, 5, 90, 700, 1e6],
  ])("Theorem 6: it is within its lemmas' product of the optimum, for weights %j", (weights) => {
    const k = weights.length - 1;
    const levels = 1 + Math.floor(Math.log2(weights[k] / weights[1]));
    for (const [name, pages] of Object.entries(sequencesFor(weights))) {
      const { costRatio } = play("mark-and-jump", weightedTrace(pages, weights), k);
      // Lemma 3 allows 4 times as much, which none of these sequences needs.
      expect(costRatio, name).toBeLessThan((harmonic(k) + 1) * provenRatio(levels));
    }
  });

  test("with equal weights it is marking", () => {
    expect(play("mark-and-jump", weightedTrace(cycle(9, 3 * LENGTH)), 8).costRatio / harmonic(8)).toBeCloseTo(1, 1);
  });

  test("its ratio does not grow with a page's weight, and marking's does", () => {
    const ratio = (policy, heavy) =>
      play(policy, weightedTrace(cycle(5, LENGTH), [heavy]), 4, { preload: 4 }).costRatio;
    expect(ratio("marking", 1000)).toBeGreaterThan(100);
    for (const heavy of [10, 100, 1000]) expect(ratio("mark-and-jump", heavy)).toBeLessThan(4);
  });

  test("it gives up a heavy page that is no longer used", () => {
    const trace = weightedTrace([4, ...cycle(4, LENGTH)], [1, 1, 1, 1, 50]);
    expect(play("mark-and-jump", trace, 4).cost).toBeLessThan(4 * 50);
  });

  test("Theorem 10: with free time it serves any metric, each point weighing its distance to the nearest", () => {
    const places = [0, 1, 3, 40, 48, 300, 301];
    const distance = (from, to) => Math.abs(places[from] - places[to]);
    const weights = places.map((_, to) => Math.min(...places.map((_, from) => distance(from, to) || Infinity)));
    for (const [name, points] of Object.entries(sequencesFor(weights))) {
      const { cost, costRatio } = play("mark-and-jump", weightedTrace(points, weights), 6, { preload: 6 });
      const least = workFunction(points, distance, places.length);
      expect(cost / costRatio, name).toBeLessThan(least + Math.max(...weights));
      expect(cost / least, name).toBeLessThan((harmonic(6) + 1) * provenRatio(4));
    }
  });
});

describe("hints in free time", () => {
  const [k, phases] = [7, 1500];
  const trace = weightedTrace(cycle(k + 1, (k + 1) * phases));
  const theorem14 = (p) => 1 + (1 - p) * harmonic(k);

  test.for([0, 0.5, 0.9, 1])("Theorem 14: a phase costs 1 + (1 - p) H_k if wrong hints are the worst (p = %d)", (p) => {
    const random = seeded(3);
    const marking = new Marking(random, "erased");
    let at = 0;
    // The page after next is unmarked, so making room for it leaves the hole fewer places to be.
    const guesses = () => [trace.block[at++ + Number(random() >= p)] ?? 0];
    const machine = new Machine(trace, unitTime(1));
    const freeTime = { guesser: { guesses, standIn: () => marking.standIn() }, amount: Infinity };
    const { cost } = machine.run(new Paging(machine, { capacity: k, preload: k }, marking, freeTime));
    expect(Math.abs(cost / phases - theorem14(p))).toBeLessThan(p === 1 ? 1e-9 : 0.06);
  });

  test("Theorem 14 bounds the ratio of marking-hints on other sequences and hints", () => {
    for (const [name, pages] of Object.entries(sequencesFor(doubling(k)))) {
      for (const p of [0.5, 1])
        expect(play("marking-hints", weightedTrace(pages), k, { wrong: 1 - p }).costRatio, name).toBeLessThanOrEqual(
          theorem14(p),
        );
    }
  });

  test("Corollary 15: true hints take the factor H_k off Mark-And-Jump", () => {
    const weights = [1, 1, 1, 1, 1, 1, 16, 16];
    const cycled = weightedTrace(cycle(k + 1, LENGTH), weights);
    const [none, half, all] = [0, 0.5, 1].map((share) => play("mark-and-jump-hints", cycled, k, { share }).costRatio);
    expect(all).toBeLessThan(0.9 * half);
    expect(half).toBeLessThan(0.9 * none);
    for (const [name, pages] of Object.entries(sequencesFor(weights)))
      expect(play("mark-and-jump-hints", weightedTrace(pages, weights), k).costRatio, name).toBeLessThan(
        provenRatio(5),
      );
  });

  test("free time that is too short for a fetch pays for part of it", () => {
    const cost = (freeTime) => play("marking-hints", weightedTrace([0, 1, 2], [10, 10, 10]), 3, { freeTime }).cost;
    expect([0, 4, 10].map(cost)).toEqual([30, 18, 0]);
  });
});
