import fc from "fast-check";
import { expect, test } from "vitest";
import { findConstraint } from "../../../src/cache/hints/constraint";
import { ERA, NOWHERE, PositionSet } from "../../../src/cache/position-set";

test("stepping over epochs finds the same constraint as checking every hint", () => {
  const size = 3 * ERA;
  const runs = fc.array(fc.tuple(fc.nat(size - 1), fc.nat(5000), fc.integer({ min: 1, max: 9 })), { maxLength: 5 });
  const rate = fc.constantFrom(0, 1 / 64, 1 / 8, 1 / 2, 1, 2);
  const property = fc.property(runs, fc.nat(2000), fc.nat(40), rate, (stretches, cursor, queued, fetchesPerAccess) => {
    const missing = new PositionSet(size);
    for (const [from, length, stride] of stretches) {
      for (let at = from; at < Math.min(size, from + length); at += stride) missing.add(at);
    }
    let expected = NOWHERE;
    for (let at = cursor, fetches = queued; at < size && expected === NOWHERE; at++) {
      if (missing.has(at) && ++fetches > (at - cursor + 1) * fetchesPerAccess) expected = at;
    }
    expect(findConstraint(missing, cursor, queued, fetchesPerAccess)).toBe(expected);
  });
  fc.assert(property, { seed: 2, numRuns: 400 });
});
