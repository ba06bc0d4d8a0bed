import { expect, test } from "vitest";
import { newEntry } from "../../../src/predict/ppm/entry";
import { learnRanges, noteOrder, pairs, rangesToFetch, totalBytes } from "../../../src/predict/ppm/ranges";
import { MIB } from "../../rig/files";
import { shuffled } from "../../rig/model";

const BLOCK = 128 * 1024;
const blocks = (from, to) => Array.from({ length: to - from }, (_, index) => [(from + index) * BLOCK, BLOCK]);
const largeFile = (sizeBytes = 10 * 2 ** 30) => ({ ...newEntry("/db", 1), sizeBytes });

/** What a run leaves in memory: what we fetched, and what it read. Returns what we fetched. */
function run(entry, used, use = {}) {
  const fetched = entry.ranges.length > 0 ? rangesToFetch(entry) : [];
  learnRanges(entry, { resident: [...new Map([...fetched, ...used])].sort((a, b) => a[0] - b[0]).flat(), ...use });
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

/** A cold run reads stretches of 16 MiB in this order, and is looked at after each. */
function readStretches(entry, stretches) {
  const order = new Map();
  const residentAfter = (count) =>
    stretches
      .slice(0, count)
      .sort((a, b) => a - b)
      .flatMap((stretch) => [stretch * 16 * MIB, 16 * MIB]);
  for (let count = 1; count <= stretches.length; count++) noteOrder(order, residentAfter(count));
  learnRanges(entry, { resident: residentAfter(stretches.length), wasCold: true, order });
}
const stretchesOf = (ranges) => [...new Set(ranges.map(([offset]) => Math.floor(offset / (16 * MIB))))];
const STRETCHES = shuffled([...Array(64).keys()], 1);

test("a gigabyte that was read cold is fetched in the order of its reads, but for a few parts under test", () => {
  const entry = largeFile(1024 * MIB);
  readStretches(entry, STRETCHES);
  expect(totalBytes(pairs(entry.ranges))).toBe(1024 * MIB);
  expect(stretchesOf(rangesToFetch(entry))).toEqual(STRETCHES);
  expect(totalBytes(rangesToFetch(entry))).toBeGreaterThan(0.95 * 1024 * MIB);
});

test("the order of known parts outlasts a run in which we fetched them, and new parts follow them", () => {
  const entry = largeFile();
  const [known, added] = [STRETCHES.slice(0, 20), STRETCHES.slice(20, 24)];
  readStretches(entry, known);
  readStretches(entry, [...added, ...known.toReversed()]);
  expect(stretchesOf(pairs(entry.ranges))).toEqual([...known, ...added]);
});

test("much of a file that is merely cached teaches nothing", () => {
  const entry = largeFile();
  run(entry, blocks(0, 2000));
  expect(entry.ranges).toEqual([]);
});

test("a server keeps its hot set though each run asks for a tenth of it, and a command does not", () => {
  const hot = blocks(0, 2000).filter((_, index) => index % 10 === 0);
  const fetchedLast = (isServer) => {
    const entry = largeFile();
    run(entry, hot, { isServer, wasCold: true });
    for (const seed of [1, 2, 3, 4]) run(entry, shuffled(hot, seed).slice(0, 20), { isServer, wasCold: true });
    return rangesToFetch(entry).length;
  };
  expect(fetchedLast(true)).toBeGreaterThan(0.8 * hot.length);
  expect(fetchedLast(false)).toBeLessThanOrEqual(20);
});

test("a server whose hot set has moved stops being given the old one", () => {
  const entry = largeFile();
  run(entry, blocks(0, 100), { isServer: true });
  for (const from of [1000, 2000, 3000]) run(entry, blocks(from, from + 100), { isServer: true });
  expect(pairs(entry.ranges).filter(([offset]) => offset < 100 * BLOCK)).toEqual([]);
});
