import { expect, test } from "vitest";
import { BLOCK_PAGES } from "../../src/cache/block-table";
import { Budget } from "../../src/daemon/budget";
import { pieceBytesFor, piecesOf } from "../../src/trees/pieces";
import { KIB, MIB } from "../rig/files";

const exhausted = (path: string): string =>
  path === "/proc/meminfo" ? "MemTotal: 1048576 kB\nMemAvailable: 0 kB\n" : "";

test.each([4, 16, 64])("with pages of %i KiB the least budget has a block left beside the most pins", (kib) => {
  const blockBytes = BLOCK_PAGES * kib * KIB;
  const budget = new Budget(exhausted, kib * KIB);
  budget.configure(MIB);
  expect(budget.cacheBytes((7 / 8) * budget.configuredBytes)).toBe(blockBytes);
  budget.configure(1024 * MIB);
  budget.sample({ pinnedBytes: 0, privateBytes: 0 });
  expect([budget.cacheBytes(0), budget.defaultBytes()]).toEqual([8 * blockBytes, 8 * blockBytes]);
});

test.each([
  [4, 2 * MIB],
  [16, 32 * MIB],
  [64, BLOCK_PAGES * 64 * KIB],
])("with pages of %i KiB a range's pieces cover it, and are cut at multiples of %i", (kib, unit) => {
  const pieces = [...piecesOf(5, 200 * MIB + 7, pieceBytesFor(kib * KIB))];
  expect(pieces.length).toBeGreaterThan(4);
  expect(pieces.map(({ offset, length }) => offset + length)).toEqual([
    ...pieces.slice(1).map(({ offset }) => offset),
    200 * MIB + 7,
  ]);
  expect(pieces.filter(({ offset }) => offset % unit !== 0)).toMatchObject([{ offset: 5 }]);
});
