import { expect, onTestFinished, test } from "vitest";
import { Engine } from "../../src/daemon/engine";
import { ownPeer } from "../../src/kernel/addon";
import { wholeFile } from "../../src/protocol/requests";
import type { AccountTotals } from "../../src/server/client-accounts";
import { eventually } from "../rig/daemon";
import { coldFiles, MIB, PAGE, scratch } from "../rig/files";

function setUp(): { engine: Engine; sum: (field: keyof AccountTotals) => number } {
  const engine = new Engine({ cacheBytes: 16 * MIB });
  onTestFinished(() => engine.hintQueues.endAll());
  const deltas: AccountTotals[] = [];
  engine.hintQueues.onAccount = (peer, delta) => void (peer.pid === process.pid && deltas.push(delta));
  return { engine, sum: (field) => deltas.reduce((total, delta) => total + delta[field], 0) };
}

test("the listener hears of a client while it works, and the rest when it ends", async () => {
  const { engine, sum } = setUp();
  const reads = coldFiles(scratch(), 5, PAGE).map(wholeFile);
  const hintQueue = engine.hintQueues.open(ownPeer());
  hintQueue.hint(reads);
  await eventually(() => expect(sum("fetchedBytes")).toBe(5 * PAGE));
  expect([sum("wastedBytes"), sum("savedMs")]).toEqual([0, 0]);
  expect(sum("costMs")).toBeGreaterThan(0);

  hintQueue.access(reads.slice(0, 2));
  engine.hintQueues.end(hintQueue);
  expect([sum("fetchedBytes"), sum("wastedBytes")]).toEqual([5 * PAGE, 3 * PAGE]);
  expect(sum("savedMs")).toBeGreaterThan(0);
  expect(sum("savedMs")).toBeCloseTo(engine.manager.ledger.stallSavedUs / 1000);
});

test("the listener hears nothing of guesses", async () => {
  const { engine, sum } = setUp();
  const hintQueue = engine.hintQueues.open(ownPeer(), true);
  hintQueue.hint(coldFiles(scratch(), 5, PAGE).map(wholeFile));
  await eventually(() => expect(hintQueue.stream.account.prefetchedPages).toBe(5));
  engine.hintQueues.end(hintQueue);
  expect([sum("fetchedBytes"), sum("wastedBytes")]).toEqual([0, 0]);
});
