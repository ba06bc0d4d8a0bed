import { readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { Pulse } from "../../src/admission/pulse";
import { coldFiles, KIB, scratch } from "../rig/files";

/** This process reads the files, with `msEach` on the clock for each. */
function reader(context) {
  const pulse = new Pulse(process.pid);
  if (!pulse.isKnown) context.skip("this kernel does not count a process's reads");
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  const read = (paths, msEach, ask) =>
    paths.map((path) => {
      readFileSync(path);
      pulse.opened();
      nowMs += msEach;
      return pulse[ask]();
    });
  return (...call) => read(...call).includes(true);
}

test.for([
  ["cold and quick", 0.1, true, { outruns: true, stalls: false }],
  ["cold and slow", 1, true, { outruns: false, stalls: true }],
  ["cached", 0.1, false, { outruns: false, stalls: false }],
])("the pulse of reads that are %s", ([, msEach, isCold, expected], context) => {
  for (const ask of ["outruns", "stalls"]) {
    const paths = coldFiles(scratch(), 300, 4 * KIB);
    if (!isCold) for (const path of paths) readFileSync(path);
    expect(reader(context)(paths, msEach, ask)).toBe(expected[ask]);
  }
});
