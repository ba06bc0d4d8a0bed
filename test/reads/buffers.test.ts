import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { giveBuffer, takeBuffer } from "../../src/reads/buffers";
import { SPARE_LIFE_MS } from "../../src/reads/tuning";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

test("a buffer that is in use is kept, one that a burst left behind is not, and at rest there is no timer", () => {
  const [burst, steady] = [takeBuffer(5000), takeBuffer(5000)];
  giveBuffer(burst);
  giveBuffer(steady);
  for (let life = 0; life < 3; life++) {
    vi.advanceTimersByTime(SPARE_LIFE_MS);
    const buffer = takeBuffer(8192);
    expect(buffer).toBe(steady);
    giveBuffer(buffer);
  }
  const both = [takeBuffer(5000), takeBuffer(5000)];
  expect(both[1]).not.toBe(burst);
  for (const buffer of both) giveBuffer(buffer);
  vi.advanceTimersByTime(2 * SPARE_LIFE_MS);
  expect(vi.getTimerCount()).toBe(0);
  expect(both.includes(takeBuffer(5000))).toBe(false);
});
