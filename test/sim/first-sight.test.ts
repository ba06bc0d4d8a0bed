import { expect, test } from "vitest";
import { unitTime } from "../../src/sim/machine/model";
import { range } from "../rig/machine";
import { shuffled } from "../rig/model";
import { parse, run } from "../rig/simulation";

const NUMBERS = range(0, 300);

async function stallOf(numbers) {
  const { trace } = await parse(`pid,path\n${numbers.map((number) => `1,/frames/${number}.png\n`).join("")}`, {}, 4096);
  return run("ppm-chained", trace, 100_000, { ...unitTime(10), disks: 16 }).stall;
}

test("in the simulator a first run through a numbered series stalls less than half as long as one in no order", async () => {
  expect(await stallOf(NUMBERS)).toBeLessThan(0.5 * (await stallOf(shuffled(NUMBERS, 1))));
});
