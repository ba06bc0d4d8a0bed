import fc from "fast-check";
import { expect, test } from "vitest";
import { State } from "../../src/cache/block-table";
import { Fate } from "../../src/cache/ledger";
import { POLICY_NAMES } from "../../src/cache/policies/names";
import { Machine, range } from "../rig/machine";

const who = fc.nat(2);
const files = fc.oneof(
  fc.array(fc.nat(60), { maxLength: 30 }),
  fc.tuple(fc.nat(60), fc.nat(700)).map(([from, count]) => range(0, count).map((index) => (from + index) % 90)),
);
const step = fc.oneof(
  fc.tuple(fc.constant("hint"), who, files, fc.constantFrom(1, 1, 0.6, 0.2)),
  fc.tuple(fc.constantFrom("read", "access", "vanish"), who, files),
  fc.tuple(fc.constantFrom("cancel", "close"), who),
  fc.tuple(fc.constantFrom("priority", "temporary", "mru"), who, files, fc.integer({ min: -2, max: 2 })),
  fc.tuple(fc.constant("wait"), who, fc.constantFrom(10, 2000, 200_000)),
);

function perform(machine, streams, [action, index, argument, number]) {
  const { manager } = machine;
  const stream = streams[index];
  if (action === "hint") machine.hint(stream, argument, number);
  if (action === "read") machine.read(stream, argument);
  if (action === "access") for (const file of argument) manager.access(stream, machine.block(file));
  if (action === "priority") for (const file of argument) stream.owner.filePriorities.set(file, number);
  if (action === "mru") stream.owner.mruPriorities.add(number);
  for (const file of action === "temporary" ? argument : []) {
    if (machine.held.has(file)) manager.pools.prioritise(stream.owner, machine.block(file), number);
  }
  if (action === "cancel") manager.cancel(stream);
  if (action === "wait") machine.wait(argument);
  if (action === "close") {
    manager.closeStream(stream, true);
    streams[index] = machine.stream([], { user: index % 2 });
  }
  // The kernel drops pages behind our back, and the next hint for them finds out.
  for (const file of action === "vanish" ? argument : []) {
    const block = machine.block(file);
    manager.hint(stream, block, 1);
    manager.probed(block, true, machine.nowUs + 1);
    if (manager.blocks.state[block] === State.Missing) machine.held.delete(file);
  }
  manager.dispatch();
}

function checkBooks(machine, streams) {
  const { blocks, ledger, capacityPages } = machine.manager;
  const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
  const rows = range(1, blocks.end);
  expect(ledger.chargedPages).toBeLessThanOrEqual(capacityPages);
  expect(ledger.chargedPages).toBe(sum([...machine.held].map(machine.pagesOf)));
  expect(ledger.aheadPages).toBe(sum(rows.map((row) => (blocks.fate[row] === Fate.Pending ? blocks.charge[row] : 0))));
  expect(ledger.aheadPages).toBe(sum(streams.map((stream) => stream.aheadPages)));
  const inFlight = sum(machine.completions.map(({ block }) => blocks.pages[block]));
  expect(sum([...ledger.pagesByFate]) + inFlight).toBe(sum(machine.fetched.map(machine.pagesOf)));
  expect(Math.min(...ledger.pagesByFate)).toBeGreaterThanOrEqual(0);
}

test.each(POLICY_NAMES)("under %s, the budget holds, the books add up, and no buffer or row is lost", (policy) => {
  const property = fc.property(
    fc.integer({ min: 3, max: 80 }),
    fc.array(step, { maxLength: 25, size: "max" }),
    (capacity, steps) => {
      const devices = [
        { latencyUs: 1000, channels: 4 },
        { latencyUs: 100, channels: 1 },
      ];
      const machine = new Machine({
        capacity,
        policy,
        devices,
        deviceOf: (file) => file % 2,
        pagesOf: (file) => 1 + (file % 3),
      });
      const streams = range(0, 3).map((index) => machine.stream([], { user: index % 2 }));
      for (const next of steps) {
        perform(machine, streams, next);
        checkBooks(machine, streams);
      }
      const { manager } = machine;
      for (const stream of streams) manager.closeStream(stream, true);
      machine.wait(1e7);
      for (const row of range(1, manager.blocks.end)) {
        // A block that no estimator holds could never be evicted, and a row that none remembers never freed.
        const remembered = manager.policy.remembers(row) || manager.placeholders.standInFor(row) !== 0;
        if (manager.blocks.charge[row] > 0) expect(manager.policy.keeper(row)).toBeDefined();
        else if (manager.blocks.state[row] !== State.Free) expect(remembered).toBe(true);
      }
    },
  );
  fc.assert(property, { seed: 3, numRuns: 150 });
});
