import fc from "fast-check";
import { expect, test } from "vitest";
import { SIMULATED_POLICIES, UNWEIGHTED_POLICIES } from "../../../src/sim/simulate";
import { WEIGHTED_OPTIMUM } from "../../../src/sim/tuning";
import { findOptimum } from "../../../src/sim/weighted/optimum";
import { FREE_TIME_POLICIES, ONE_HOLE_POLICIES } from "../../../src/sim/weighted/policies";
import { cycle, play, weightedTrace } from "../../rig/weighted";

const inputs = fc.record({
  pages: fc.array(fc.nat(6), { minLength: 1, maxLength: 40, size: "max" }),
  weights: fc.oneof(
    { weight: 4, arbitrary: fc.array(fc.constantFrom(0.1, 0.7, 1, 2, 3, 10, 1000), { minLength: 7, maxLength: 7 }) },
    { weight: 1, arbitrary: fc.constant(Array(7).fill(3)) },
  ),
  capacity: fc.integer({ min: 1, max: 6 }),
  preload: fc.nat(4),
});

/** Tries every victim at every miss. A cache's content is a set of bits. */
function bruteForce({ pages, weights, capacity, preload }) {
  const preloaded = [...new Set(pages)].slice(0, Math.min(preload, capacity));
  let costs = new Map([[preloaded.reduce((bits, page) => bits | (1 << page), 0), 0]]);
  for (const page of pages) {
    const next = new Map();
    const reach = (bits, cost) => next.set(bits, Math.min(cost, next.get(bits) ?? cost));
    for (const [bits, cost] of costs) {
      const cached = [...weights.keys()].filter((one) => bits & (1 << one));
      if (cached.includes(page)) reach(bits, cost);
      else if (cached.length < capacity) reach(bits | (1 << page), cost + weights[page]);
      else for (const victim of cached) reach((bits | (1 << page)) ^ (1 << victim), cost + weights[page]);
    }
    costs = next;
  }
  return Math.min(...costs.values());
}

test("the optimum is what brute force finds, and opt-weighted pays just that", () => {
  const check = (input) => {
    const trace = weightedTrace(input.pages, input.weights);
    const least = bruteForce(input);
    expect(findOptimum(trace, input).cost).toBeCloseTo(least, 5);
    const { cost, stall, costRatio } = play("opt-weighted", trace, input.capacity, { preload: input.preload });
    for (const paid of [cost, stall]) expect(paid).toBeCloseTo(least, 5);
    expect(costRatio).toBe(1);
  };
  fc.assert(fc.property(inputs, check), { numRuns: 600, seed: 1 });
});

test("every policy takes weights, and none beats the optimum without free time", () => {
  const policies = SIMULATED_POLICIES.filter(
    (name) => !UNWEIGHTED_POLICIES.includes(name) && name !== "super-increasing",
  );
  const check = ({ pages, weights, capacity, preload }, freeTime) => {
    const trace = weightedTrace(pages, weights);
    for (const policy of policies) {
      const size = ONE_HOLE_POLICIES.includes(policy) ? trace.footprint.blocks - 1 : capacity;
      if (size === 0) continue;
      const { cost, costRatio, stall } = play(policy, trace, size, { preload, freeTime, wrong: 0.3 });
      expect(stall, policy).toBeLessThanOrEqual(cost + 1e-5);
      if (freeTime === 0 || !FREE_TIME_POLICIES.includes(policy))
        expect(costRatio ?? 1, policy).toBeGreaterThanOrEqual(1);
    }
  };
  fc.assert(fc.property(inputs, fc.constantFrom(0, 0.5, 4, undefined), check), { numRuns: 60, seed: 1 });
});

test("the optimum keeps a heavy page that Belady's rule gives up", () => {
  const trace = weightedTrace([0, 1, 2, 1, 2, 0], [10]);
  expect(play("opt-demand", trace, 2)).toMatchObject({ fetches: 4, cost: 22 });
  expect(play("opt-weighted", trace, 2)).toMatchObject({ fetches: 5, cost: 14 });
});

test("past its limit the optimum is refused, and other policies lose only their ratio", () => {
  const capacity = 5000;
  const trace = weightedTrace(cycle(capacity + 1, WEIGHTED_OPTIMUM.steps / capacity + 1), [2]);
  expect(() => play("opt-weighted", trace, capacity)).toThrow("needs a shorter trace or a smaller cache");
  expect(play("lru-demand", trace, capacity)).toMatchObject({ cost: 20_005, costRatio: null });
});
