import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { PRESETS } from "../../src/sim/machine/model";
import { SIMULATED_POLICIES } from "../../src/sim/simulate";
import { isWeightedPolicy } from "../../src/sim/weighted/policies";
import { PROJECT } from "../rig/daemon";
import { range } from "../rig/machine";
import { parse, run, traceOf } from "../rig/simulation";

const TRACES = join(PROJECT, "../shared/traces");
const WHOLE_FILE = ["lru-files", "most-opened", "ppm", "ppm-partitioned"];
const BLOCK_POLICIES = SIMULATED_POLICIES.filter(
  (name) => name !== "optimal" && !isWeightedPolicy(name) && !WHOLE_FILE.includes(name),
);
const inputs = fc.record({
  blocks: fc.array(fc.nat(7), { minLength: 1, maxLength: 40, size: "max" }),
  capacity: fc.integer({ min: 1, max: 6 }),
  fetchTime: fc.integer({ min: 1, max: 8 }),
  preload: fc.nat(6),
});
const forAll = (check, numRuns = 300) =>
  fc.assert(
    fc.property(inputs, (input) => {
      const trace = traceOf(input.blocks);
      check((policy) => run(policy, trace, input.capacity, input.fetchTime, { preload: input.preload }), input);
    }),
    { seed: 5, numRuns },
  );

test("Cao's example, from a cache that holds A and B", () => {
  const elapsed = (policy, letters) => run(policy, traceOf(letters), 2, 4, { preload: 2 }).elapsed;
  expect([elapsed("opt-demand", "ABCA"), elapsed("aggressive", "ABCA"), elapsed("aggressive", "ABCB")]).toEqual([
    8, 10, 7,
  ]);
  expect([elapsed("optimal", "ABCA"), elapsed("optimal", "ABCB")]).toEqual([8, 7]);
});

test.for(["cs", "gli", "cpp", "sprite", "multi1", "loop"])(
  "the public trace %s gives the expected counts",
  async (name, context) => {
    if (!existsSync(TRACES)) context.skip("the public traces are not beside the checkout");
    const { trace } = await parse(readFileSync(join(TRACES, `${name}.trace.gz`)), {}, 65_536);
    const rows = readFileSync(join(TRACES, "expected.tsv"), "utf8")
      .split("\n")
      .map((row) => row.split("\t"))
      .filter(([of]) => of === name);
    expect(rows).toHaveLength(8);
    for (const row of rows) {
      const [, references, capacity, lru, opt, fetchTime, fetches, elapsed] = row.map(Number);
      const result = (policy) => run(policy, trace, capacity, fetchTime);
      expect(result("lru-demand")).toMatchObject({ references, fetches: lru, elapsed: references + lru * fetchTime });
      expect(result("opt-demand")).toMatchObject({ fetches: opt, stall: opt * fetchTime });
      expect(result("aggressive")).toMatchObject({ fetches, elapsed });
      if (name !== "loop") expect([result("lru-sensible").fetches, result("conservative").fetches]).toEqual([lru, opt]);
    }
  },
);

/** Tick by tick, with every choice of block and victim, and no rule to narrow them. */
function bruteForce({ blocks, capacity, fetchTime, preload }) {
  const distinct = [...new Set(blocks)];
  let states = [[0, distinct.slice(0, Math.min(preload, capacity)).sort(), -1, 0]];
  for (let time = 0; ; time++) {
    if (states.some(([cursor]) => cursor === blocks.length)) return time;
    const starts = states.flatMap((state) => {
      const [cursor, cached, arriving] = state;
      const keeps =
        cached.length < capacity ? [cached] : cached.map((victim) => cached.filter((block) => block !== victim));
      const absent = arriving >= 0 ? [] : distinct.filter((block) => !cached.includes(block));
      return [state, ...absent.flatMap((block) => keeps.map((kept) => [cursor, kept, block, fetchTime]))];
    });
    const next = starts.map(([cursor, cached, arriving, left]) => [
      cursor + Number(cached.includes(blocks[cursor])),
      ...(left === 1 ? [[...cached, arriving].sort(), -1, 0] : [cached, arriving, Math.max(0, left - 1)]),
    ]);
    states = [...new Map(next.map((state) => [JSON.stringify(state), state])).values()];
  }
}

test("the optimum is what trying every schedule finds", () => {
  forAll((_, input) => {
    const small = {
      ...input,
      blocks: input.blocks.slice(0, 9).map((block) => block % 5),
      fetchTime: 1 + (input.fetchTime % 4),
    };
    expect(
      run("optimal", traceOf(small.blocks), small.capacity, small.fetchTime, { preload: small.preload }).elapsed,
    ).toBe(bruteForce(small));
  }, 100);
});

test("aggressive is within min(1 + F/k, 2) of the optimum, and conservative within 2", () => {
  forAll((result, { capacity, fetchTime }) => {
    const best = result("optimal").elapsed;
    expect(result("aggressive").elapsed).toBeLessThanOrEqual(Math.min(1 + fetchTime / capacity, 2) * best + 1e-9);
    expect(result("conservative").elapsed).toBeLessThanOrEqual(2 * best);
  }, 2000);
});

test("aggressive loses at most F a phase", () => {
  forAll((result, { blocks, capacity, fetchTime }) => {
    const phases = [new Set()];
    for (const block of blocks) {
      if (phases.at(-1).size === capacity && !phases.at(-1).has(block)) phases.push(new Set());
      phases.at(-1).add(block);
    }
    expect(result("aggressive").elapsed).toBeLessThanOrEqual(result("optimal").elapsed + fetchTime * phases.length);
  });
});

test("conservative fetches as MIN does, lru-sensible as LRU, and aggressive in between", () => {
  forAll((result) => {
    const [opt, lru] = [result("opt-demand").fetches, result("lru-demand").fetches];
    expect([result("conservative").fetches, result("lru-sensible").fetches]).toEqual([opt, lru]);
    expect(result("aggressive").fetches).toBeGreaterThanOrEqual(opt);
    expect(result("aggressive").fetches).toBeLessThanOrEqual(lru);
  });
});

describe.each(BLOCK_POLICIES)("%s", (policy) => {
  test("never beats the optimum, and its times add up", () => {
    forAll((result) => {
      const { elapsed, stall, references, fetches } = result(policy);
      expect(elapsed).toBeGreaterThanOrEqual(result("optimal").elapsed);
      expect(fetches).toBeGreaterThanOrEqual(result("opt-demand").fetches);
      expect(elapsed).toBe(references + stall);
    }, 100);
  });

  test("finishes on any array, with any hints", () => {
    const arrays = fc.record({
      preset: fc.constantFrom("hdd", "cloud"),
      disks: fc.integer({ min: 1, max: 10 }),
      lead: fc.nat(20),
    });
    const check = ({ blocks, capacity, preload }, { preset, disks, lead }) => {
      const trace = traceOf(blocks.flatMap((block, at) => [8 * block, 8 * block + (at % 3)]));
      const result = run(
        policy,
        trace,
        capacity,
        { ...PRESETS[preset], disks },
        { preload, lead, share: 0.8, wrong: 0.2 },
      );
      expect(result.compute).toBeCloseTo(trace.block.length * 10e-6, 6);
      expect(result.fetches).toBeGreaterThanOrEqual(trace.footprint.blocks - Math.min(preload, capacity));
    };
    fc.assert(fc.property(inputs, arrays, check), { seed: 6, numRuns: 100 });
  });
});

test("one-block lookahead starts after two neighbours, and wastes a fetch at a run's end", () => {
  expect(run("lru-obl", traceOf([1, 2, 3, 4, 5]), 10, 1)).toMatchObject({ fetches: 6, stall: 2 });
  expect(run("opt-obl", traceOf([1, 3, 5, 7]), 10, 1)).toMatchObject({ fetches: 4, stall: 4 });
});

test("a burst after a lull stalls fixed-horizon, and not forestall", () => {
  const trace = traceOf(
    range(0, 20).flatMap((round) => [
      ...range(0, 100).map((at) => at % 40),
      ...range(100 + 10 * round, 110 + 10 * round),
    ]),
  );
  const [fixed, forestall, aggressive] = ["fixed-horizon", "forestall", "aggressive"].map((policy) =>
    run(policy, trace, 55, 4, { preload: 40 }),
  );
  expect(fixed.stall).toBeGreaterThan(500);
  expect(forestall.stall).toBe(0);
  expect(forestall.fetches).toBe(aggressive.fetches);
});

test("fewer, later and wronger hints each cost time, and more disks save it", () => {
  const trace = traceOf(range(0, 3000).map((at) => (at * 7919) % 3001));
  const elapsed = (quality, disks = 1) => run("tiptoe", trace, 500, { ...PRESETS.cloud, disks }, quality).elapsed;
  expect(elapsed({})).toBeCloseTo(3000 * (1e-3 / 16), 1);
  expect(elapsed({ share: 0 })).toBe(run("lru-demand", trace, 500, PRESETS.cloud).elapsed);
  for (const quality of [{ share: 0.7 }, { lead: 2 }, { wrong: 0.3 }])
    expect(elapsed(quality)).toBeGreaterThan(3 * elapsed({}));
  expect(elapsed({}, 2)).toBeLessThan(0.6 * elapsed({}));
});

test("PPM foresees a loop that LRU always misses, and most-opened keeps the favourite", () => {
  const hits = (policy, blocks) => run(policy, traceOf(blocks), 4, 10).openHitRatio;
  const loop = range(0, 1000).map((at) => at % 10);
  expect([hits("lru-files", loop), hits("ppm", loop), hits("ppm-partitioned", loop)]).toEqual([0, 0.989, 0.989]);
  const scan = [0, 0, ...range(2, 100).map((at) => (at % 10 === 0 ? 0 : at))];
  expect([hits("lru-files", scan), hits("most-opened", scan)]).toEqual([0.01, 0.1]);
});

test("when the disk keeps up, aggressive throws away what forestall keeps", () => {
  const trace = traceOf(range(0, 2000).map((at) => at % 100));
  const [forestall, aggressive] = ["forestall", "aggressive"].map((policy) => run(policy, trace, 80, 1));
  expect(forestall.elapsed).toBe(aggressive.elapsed);
  expect(forestall.fetches).toBeLessThan(aggressive.fetches / 3);
});
