import fc from "fast-check";
import { expect, test } from "vitest";
import { ERA, NOWHERE, PositionSet } from "../../src/cache/position-set";

const SIZE = 3 * ERA;
const position = fc.oneof(fc.nat(SIZE - 1), fc.constantFrom(0, 31, 32, 1023, 1024, ERA - 1, ERA, SIZE - 1));

test("searches and ranks agree with a sorted list", () => {
  const property = fc.property(fc.array(position), fc.array(position), position, (added, deleted, from) => {
    const set = new PositionSet(SIZE);
    for (const at of added) set.add(at);
    for (const at of deleted) set.delete(at);
    const members = [...new Set(added)].filter((at) => !deleted.includes(at)).sort((a, b) => a - b);
    const later = members.filter((at) => at >= from);
    expect(set.next(from)).toBe(later[0] ?? NOWHERE);
    expect(set.previous(from)).toBe(members.findLast((at) => at <= from) ?? NOWHERE);
    expect(set.countFrom(from)).toBe(later.length);
    expect(set.shifted(from, SIZE).next(0)).toBe(later.length > 0 ? later[0] - from : NOWHERE);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
