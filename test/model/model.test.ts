import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { files, openModel, programNamed } from "../rig/model";

const SAMPLES = 500;

/** The names in many samples of 32 from a program that has opened `paths`. */
function samplesOf(paths) {
  const { model, run } = openModel();
  run("app", paths);
  model.save();
  const program = model.program(0, programNamed("app"));
  const dice = fc.sample(fc.noBias(fc.nat(999_999)), { seed: 1, numRuns: 2 * SAMPLES });
  const random = vi.spyOn(Math, "random").mockImplementation(() => dice.pop() / 1e6);
  onTestFinished(() => random.mockRestore());
  return Array.from({ length: SAMPLES }, () => model.sample(program, 32).map(({ name }) => name));
}

test.for([100, 1000, 5000])("a sample of %i numbered files seldom misses a stretch of them", (count) => {
  const paths = files("data", count);
  const samples = samplesOf(paths);
  const shareThatFind = (stretch) => {
    const wanted = new Set(stretch);
    return samples.filter((names) => names.some((name) => wanted.has(name))).length / SAMPLES;
  };
  for (const names of samples) expect(new Set(names).size).toBe(32);
  expect(shareThatFind(paths.slice(0.6 * count))).toBe(1);
  expect(shareThatFind(paths.slice(0.9 * count))).toBeGreaterThan(0.9);
});

test("a sample of a small program is all of it", () => {
  const paths = files("data", 20);
  for (const names of samplesOf(paths)) expect(names.toSorted()).toEqual([programNamed("app"), ...paths].toSorted());
});
