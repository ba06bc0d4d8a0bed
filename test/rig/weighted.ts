import { seeded } from "../../src/sim/random";
import { range } from "./machine";
import { run, traceOf } from "./simulation";

/** Page p of `pages` weighs `weights[p]`, or 1. */
export function weightedTrace(pages, weights = []) {
  const trace = traceOf(pages);
  return { ...trace, weight: trace.address.map((page) => weights[page] ?? 1) };
}

export const play = (policy, trace, capacity, options) => run(policy, trace, capacity, 1, options);

export const harmonic = (count) => range(0, count).reduce((sum, at) => sum + 1 / (at + 1), 0);

export const cycle = (pages, length) => range(0, length).map((at) => at % pages);

/** Every page once, and then each with a probability in proportion to its `odds`. */
export function drawn(odds, length, seed = 1) {
  const random = seeded(seed);
  const bounds = odds.map((_, page) => odds.slice(0, page + 1).reduce((sum, one) => sum + one));
  const pageAt = (point) => bounds.findIndex((bound) => point < bound);
  return [...odds.keys(), ...range(0, length).map(() => pageAt(bounds.at(-1) * random()))];
}
