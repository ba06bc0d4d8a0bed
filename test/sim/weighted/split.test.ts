import fc from "fast-check";
import { expect, test } from "vitest";
import { splitFreeTime } from "../../../src/sim/weighted/split";
import { range } from "../../rig/machine";
import { play, weightedTrace } from "../../rig/weighted";

test("two commands share free time as (B - t) to (A - t), and no other split has a better worst ratio", () => {
  const whole = (min, max) => fc.integer({ min, max });
  const check = (t, overA, overB) => {
    const [A, B] = [t + overA, t + overB];
    const [a, b] = splitFreeTime([A, B], t);
    expect(a + b).toBeCloseTo(t, 9);
    expect(a / b).toBeCloseTo((B - t) / (A - t), 6);
    const worst = (toA) => Math.max((A - toA) / (A - t), (B - t + toA) / (B - t));
    expect(worst(a)).toBeLessThan(Math.min(...range(0, 51).map((step) => worst((t * step) / 50))) + 1e-9);
  };
  fc.assert(fc.property(whole(1, 50), whole(1, 500), whole(1, 500), check), { seed: 1 });
});

test("a command that fits is finished first, and one that is dear enough gets nothing", () => {
  expect(splitFreeTime([10, 2], 5)).toEqual([3, 2]);
  expect(splitFreeTime([10, 2], Infinity)).toEqual([10, 2]);
  expect(splitFreeTime([2, 1000, 2], 1)).toEqual([0.5, 0, 0.5]);
});

test("the dear command's share grows until t is about B / 2, so up to there t need not be known", () => {
  const [A, B] = [10_000, 100];
  const shares = range(0, B).map((t) => splitFreeTime([A, B], t)[0]);
  expect(shares.indexOf(Math.max(...shares))).toBe(B / 2);
});

test("split-free-time shares free time between the two pages that have followed this one", () => {
  // The cache holds page 0 and two others. By the last reference, 1 and 2 have both followed 0 and been evicted.
  const before = [0, 1, 0, 2, 3, 4, 5, 0];
  const cost = (pages) => play("split-free-time", weightedTrace(pages, [1, 10, 2]), 3, { freeTime: 1 }).cost;
  expect(cost([...before, 1]) - cost(before)).toBeCloseTo(9.9, 5);
  expect(cost([...before, 2]) - cost(before)).toBeCloseTo(1.1, 5);
});
