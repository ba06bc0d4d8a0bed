import { expect, test } from "vitest";
import { Machine, range } from "../../rig/machine";

function follow(hinted, read) {
  const machine = new Machine({ capacity: 200 });
  const stream = machine.stream(hinted);
  machine.read(stream, read, 500);
  machine.wait(200_000);
  const { matched, skipped, unhinted, outstanding } = stream;
  return { machine, stream, counts: { matched, skipped, unhinted, outstanding } };
}

test("a few wrong hints are passed over", () => {
  const { counts } = follow(range(0, 100), [...range(0, 40), ...range(45, 100)]);
  expect(counts).toEqual({ matched: 95, skipped: 5, unhinted: 0, outstanding: 0 });
});

test("reads that were never hinted do not move the cursor", () => {
  const { counts } = follow(range(0, 100), [...range(0, 50), ...range(900, 920), ...range(50, 100)]);
  expect(counts).toEqual({ matched: 100, skipped: 0, unhinted: 20, outstanding: 0 });
});

test("prefetching resumes after a run of wrong hints longer than the cache", () => {
  const { machine, counts } = follow(range(0, 3000), [...range(0, 100), ...range(1000, 3000)]);
  expect(counts).toEqual({ matched: 2100, skipped: 900, unhinted: 0, outstanding: 0 });
  expect(machine.stallUs).toBeLessThan(120 * 1000);
});

test("reads a little out of order all match", () => {
  const swapped = range(0, 400).map((file) => file ^ 7);
  expect(follow(range(0, 400), swapped).counts).toEqual({ matched: 400, skipped: 0, unhinted: 0, outstanding: 0 });
});

test("one stray read far down the list costs no other hint", () => {
  const read = [...range(0, 10), 900, ...range(10, 900), ...range(901, 1000)];
  expect(follow(range(0, 1000), read).counts).toEqual({ matched: 1000, skipped: 0, unhinted: 0, outstanding: 0 });
});

test("a stream that is mostly wrong loses trust, and one that is right keeps it", () => {
  const everyTenth = range(0, 200).map((index) => 10 * index);
  expect(follow(range(0, 2000), everyTenth).stream.trust).toBeLessThan(0.25);
  expect(follow(range(0, 200), range(0, 200)).stream.trust).toBe(1);
});
