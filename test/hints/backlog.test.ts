import fc from "fast-check";
import { expect, test } from "vitest";
import { Backlog } from "../../src/hints/backlog";

const piece = fc.constantFrom("/a", "/ab", "/\xff\n", "/".padEnd(900, "x"));
const read = fc.record({
  path: fc.array(piece, { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join("")),
  probability: fc.constantFrom(1, 0.9, 0.05),
  offset: fc.maxSafeNat(),
  length: fc.oneof(fc.maxSafeNat(), fc.constant(Number.POSITIVE_INFINITY)),
});

test("reads come out as they went in, however pushes and shifts are mixed", () => {
  const property = fc.property(fc.array(fc.option(read), { maxLength: 200, size: "max" }), (steps) => {
    const backlog = new Backlog();
    const queue = [];
    for (const next of steps) {
      if (next !== null) backlog.push(next);
      if (next !== null) queue.push(next);
      else if (queue.length > 0) expect(backlog.shift()).toEqual(queue.shift());
    }
    const isShort = ({ path }) => path === "/ab";
    expect(backlog.indexOf(isShort, 1000)).toBe(queue.findIndex(isShort));
    expect(queue.map(() => backlog.shift())).toEqual(queue);
    expect([backlog.count, backlog.bytes]).toEqual([0, 0]);
  });
  fc.assert(property, { seed: 4 });
});
