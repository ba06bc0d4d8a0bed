import { expect, test } from "vitest";
import { summarise } from "../../../src/cli/simulate/text";
import { PRESETS, unitTime } from "../../../src/sim/machine/model";
import { run, traceOf } from "../../rig/simulation";

const TRACE = traceOf("ab");

function verdict([elapsed, stall], [plainElapsed, plainStall], model = PRESETS.cloud) {
  const result = run("lru-demand", TRACE, 2, model);
  const results = [
    { ...result, elapsed: plainElapsed, stall: plainStall },
    { ...result, policy: "tiptoe", elapsed, stall },
  ];
  return summarise(TRACE, model, results).advice[0];
}

test.each([
  [[60.25, 0.25], [62, 2], /would not help \(60.25 s, against 62 s .*; 87.5% of the stall removed\)/],
  [[7200.001, 0.001], [7200.004, 0.004], /7,200.001 s, against 7,200.004 s .* 75.0% of/],
  [[0.00125, 0], [0.5, 0.49], /400.0 times as fast \(1.25 ms, against 500 ms .* 100.0% of/],
  [[1, 0.000001], [100, 99], /99.9% of the stall removed/],
  [[3, 2], [2, 1], /0% of the stall removed, and 100.0% added/],
  [[2, 0], [2, 0], /2 s, against 2 s .* no stall to remove/],
])("the verdict on %j against %j can be checked from its own figures", (ours, plain, words) => {
  expect(verdict(ours, plain)).toMatch(words);
});

test("unit times have no unit", () => {
  expect(verdict([1000.5, 1], [1009.5, 10], unitTime(3))).toMatch(/\(1,000.5, against 1,009.5 .* 90.0% of/);
});
