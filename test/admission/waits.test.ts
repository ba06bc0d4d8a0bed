import { expect, test } from "vitest";
import { Waits } from "../../src/admission/waits";

/** The time that is booked for six single waits, each `gapMs` after its thread's last, on a device with these totals. */
function waitedMs(gapMs, totals) {
  const waits = new Waits(() => 0, { readTotals: () => totals, isAlive: () => true });
  const each = [1, 2, 3, 4, 5, 6].map((pid) => waits.add({ pid, device: "8:0", waits: 1, threads: 1, gapMs }));
  return each.reduce((sum, ms) => sum + ms);
}

const UNTIMED = { reads: 0, ms: 0 };

test("the gap before a thread's first read, which is the machine's uptime, is not taken for a wait", () => {
  expect(waitedMs(400_000, UNTIMED)).toBeLessThan(1);
  expect(waitedMs(20, UNTIMED)).toBeGreaterThan(60);
});

test("a few stray reads wait no longer than the device's reads have on average", () => {
  expect(waitedMs(500, { reads: 1000, ms: 2000 })).toBeLessThan(12);
  expect(waitedMs(500, { reads: 1000, ms: 2000 })).toBeGreaterThan(6);
});
