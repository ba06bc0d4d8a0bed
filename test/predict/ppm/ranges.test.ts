import { expect, test } from "vitest";
import { newEntry } from "../../../src/predict/ppm/entry";
import { learnRanges, rangesToFetch } from "../../../src/predict/ppm/ranges";

const BLOCK = 128 * 1024;
const blocks = (from, to) => Array.from({ length: to - from }, (_, index) => [(from + index) * BLOCK, BLOCK]);
const largeFile = (sizeBytes = 10 * 2 ** 30) => ({ ...newEntry("/db", 1), sizeBytes });

/** What a run leaves in memory: what we fetched, and what it read. Returns what we fetched. */
function run(entry, used) {
  const fetched = entry.ranges.length > 0 ? rangesToFetch(entry) : [];
  learnRanges(entry, [...new Map([...fetched, ...used])].sort((a, b) => a[0] - b[0]).flat(), false);
  return fetched;
}

test("of a huge file whose use is unknown only the start is fetched", () => {
  expect(rangesToFetch(largeFile())).toEqual([[0, 1]]);
});

test("parts that are used every time are fetched, but for a few that are being tested", () => {
  const entry = largeFile();
  expect([1, 2, 3, 4].map(() => run(entry, blocks(100, 164)).length)).toEqual([0, 32, 62, 62]);
});

test("parts that are no longer used are dropped, though we keep bringing them in", () => {
  const entry = largeFile();
  for (let turn = 0; turn < 3; turn++) run(entry, blocks(0, 200));
  for (let turn = 0; turn < 4; turn++) run(entry, blocks(0, 10));
  expect(entry.ranges).toEqual(blocks(0, 10).flat());
});

test("a file that is used in new places each time is left to the kernel", () => {
  const entry = largeFile();
  const fetched = [0, 1, 2, 3, 4].map((turn) => run(entry, blocks(100 * turn, 100 * turn + 20)).length);
  expect(fetched).toEqual([0, 10, 0, 0, 0]);
});

test("a large data file that is cached from end to end teaches nothing", () => {
  const entry = largeFile(512 * BLOCK);
  run(entry, blocks(0, 512));
  expect(entry.ranges).toEqual([]);
});
