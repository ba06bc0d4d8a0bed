import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { POLICY_NAMES } from "../../src/cache/policies/names";
import { Machine, range } from "../rig/machine";

const loop = (files, passes) => range(0, passes).flatMap(() => files);
const fetchesOf = (machine, from, to) => machine.fetched.filter((file) => file >= from && file < to).length;

describe.each(POLICY_NAMES)("under %s", (policy) => {
  test("hints hide the device", () => {
    const machine = new Machine({ capacity: 100, policy });
    machine.read(machine.stream(range(0, 1000)), range(0, 1000), 200);
    expect(machine.stallUs).toBe(1000);
    expect(machine.fetched).toEqual(range(0, 1000));
  });

  test("a hinted loop over 1.5 times the cache reads little more than the optimum", () => {
    const machine = new Machine({ capacity: 1000, policy, devices: [{ latencyUs: 1000, channels: 1 }] });
    const reads = loop(range(0, 1500), 8);
    machine.read(machine.stream(reads), reads);
    expect(machine.fetched.length).toBeLessThan(1.15 * (1500 + 7 * 500));
  });

  test("in a crowd of streams that overfills the cache, each is prefetched for and little is read twice", () => {
    const machine = new Machine({ capacity: 600, policy });
    const streams = range(0, 100).map((at) => machine.stream(range(20 * at, 20 * at + 20)));
    for (const step of range(0, 20))
      for (const [at, stream] of streams.entries()) machine.read(stream, [20 * at + step], 200);
    expect(machine.fetched.length).toBeLessThan(2200);
    expect(Math.min(...streams.map(({ fetches }) => fetches))).toBeGreaterThan(10);
  });

  test("once a crowd has gone, streams that come and go are not kept in memory", async () => {
    const machine = new Machine({ capacity: 600, policy });
    // Each will read its files again, so the only buffers to be had are other streams'.
    const crowd = range(0, 100).map((at) => machine.stream(loop(range(20 * at, 20 * at + 20), 2)));
    for (const [at, stream] of crowd.entries()) machine.read(stream, range(20 * at, 20 * at + 10), 200);
    for (const stream of crowd) machine.manager.closeStream(stream, true);
    const visitors = range(0, 250).flatMap(() =>
      range(0, 8)
        .map(() => machine.stream())
        .map((stream) => {
          machine.manager.closeStream(stream, true);
          return new WeakRef(stream);
        }),
    );
    await nextTurn();
    setFlagsFromString("--expose-gc");
    runInNewContext("gc")();
    // The last holder of each id stays until that is given out again.
    expect(visitors.filter((visitor) => visitor.deref() !== undefined).length).toBeLessThanOrEqual(crowd.length);
    expect(machine.manager.hints.streams.size).toBe(0);
  });

  test("a file with a high priority outlasts a scan", () => {
    const machine = new Machine({ capacity: 100, policy });
    const stream = machine.stream();
    for (const file of range(0, 50)) stream.owner.filePriorities.set(file, 1);
    machine.read(stream, [...range(0, 50), ...range(1000, 2000), ...range(0, 50)]);
    expect(fetchesOf(machine, 0, 50)).toBe(50);
  });

  test("MRU keeps most of an unhinted loop that LRU loses", () => {
    const [lru, mru] = [false, true].map((isMru) => {
      const machine = new Machine({ capacity: 100, policy });
      const stream = machine.stream();
      if (isMru) stream.owner.mruPriorities.add(0);
      machine.read(stream, loop(range(0, 120), 10));
      return machine.fetched.length;
    });
    expect(lru).toBe(1200);
    expect(mru).toBeLessThan(120 + 9 * 25);
  });

  test("a temporary priority decides the next eviction, and ends when the block is read", () => {
    const machine = new Machine({ capacity: 20, policy });
    const stream = machine.stream();
    machine.read(stream, range(0, 20));
    for (const file of [7, 9]) machine.manager.pools.prioritise(stream.owner, machine.block(file), -1);
    machine.read(stream, [9, ...range(100, 105)]);
    expect(machine.evicted[0]).toBe(7);
    expect(machine.evicted).not.toContain(9);
  });

  test("one client's priorities take nothing from another", () => {
    const machine = new Machine({ capacity: 100, policy });
    const [greedy, plain] = [machine.stream(), machine.stream()];
    for (const file of range(1000, 1100)) greedy.owner.filePriorities.set(file, 1000);
    machine.read(greedy, range(1000, 1100));
    machine.read(plain, loop(range(0, 90), 3));
    expect(fetchesOf(machine, 0, 90)).toBe(90);
  });

  const liars = {
    "never reads": () => {},
    "reads one hint in twenty": (machine, liar, step) => step % 10 || machine.read(liar, [10_000 + 2 * step], 0),
    "reads other files": (machine, liar, step) => step % 10 || machine.read(liar, [50_000 + step], 0),
  };
  describe.each(Object.keys(liars))("a client with bogus hints that %s", (kind) => {
    function beside(hinted, reads) {
      const machine = new Machine({ capacity: 300, policy });
      const liar = machine.stream(range(10_000, 30_000));
      machine.wait(1e6);
      const honest = machine.stream(hinted ? reads : []);
      let stallUs = 0;
      for (const [step, file] of reads.entries()) {
        liars[kind](machine, liar, step);
        const before = machine.stallUs;
        machine.read(honest, [file], 500);
        stallUs += machine.stallUs - before;
      }
      return { machine, stallUs };
    }

    test("leaves an honest one its prefetching", () => {
      expect(beside(true, range(0, 3000)).stallUs).toBeLessThan(0.05 * 3000 * 1000);
    });

    test("leaves an unhinted reader its working set", () => {
      const { machine } = beside(false, loop(range(0, 200), 30));
      expect(fetchesOf(machine, 0, 200)).toBeLessThan(0.3 * 6000);
    });
  });
});

test.each(["lru-sp-aggressive", "lru-sp-forestall"])(
  "under %s, an oblivious client misses no more beside a foolish one than under plain LRU",
  (policy) => {
    const run = fc.tuple(fc.boolean(), fc.array(fc.nat(24), { minLength: 1, maxLength: 12 }));
    const whims = fc.array(fc.integer({ min: -1, max: 1 }), { minLength: 25, maxLength: 25 });
    const runs = fc.array(run, { minLength: 20, maxLength: 100 });
    const property = fc.property(fc.integer({ min: 12, max: 40 }), whims, runs, (capacity, priorities, turns) => {
      const [plain, foolish] = [false, true].map((isFoolish) => {
        const machine = new Machine({ capacity, policy });
        const [oblivious, other] = [machine.stream(), machine.stream()];
        for (const [file, priority] of isFoolish ? priorities.entries() : []) {
          other.owner.filePriorities.set(100 + file, priority);
          other.owner.mruPriorities.add(priority);
        }
        for (const [mine, files] of turns) {
          machine.read(mine ? oblivious : other, mine ? files : files.map((file) => 100 + file));
        }
        return fetchesOf(machine, 0, 100);
      });
      expect(foolish).toBeLessThanOrEqual(plain);
    });
    fc.assert(property, { seed: 11, numRuns: 200 });
  },
);

test.each(["first", "second"])(
  "a working set of four fifths of the cache survives a one-pass stream that starts %s",
  (order) => {
    const machine = new Machine({ capacity: 1000 });
    const reader = machine.stream();
    if (order === "second") machine.read(reader, loop(range(0, 800), 2));
    const scan = machine.stream(range(1000, 40_000));
    machine.wait(1e6);
    let before = 0;
    for (let step = 0; step < 8000; step++) {
      if (step === (order === "first" ? 2400 : 0)) before = fetchesOf(machine, 0, 800);
      machine.read(scan, range(1000 + 4 * step, 1004 + 4 * step), 20);
      machine.read(reader, [step % 800], 20);
    }
    expect(fetchesOf(machine, 0, 800) - before).toBeLessThan(0.1 * 5600);
  },
);

test("only TIPTOE prefetches past the horizon for a burst that the device cannot keep up with", () => {
  const [tiptoe, tip2] = ["tiptoe", "tip2"].map((policy) => {
    const machine = new Machine({ capacity: 1000, policy, devices: [{ latencyUs: 1000, channels: 1 }] });
    const reads = loop(range(0, 1300), 8);
    machine.read(machine.stream(reads), reads, 300);
    return machine.nowUs;
  });
  expect(tiptoe).toBeLessThan(0.9 * tip2);
});
