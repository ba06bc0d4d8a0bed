// The daemon's own engine, hint queues, stores, pins and model on a virtual clock. SEEDS=5000 runs long; SEED=n replays one.
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { State } from "../../src/cache/block-table";
import { POLICY_NAMES } from "../../src/cache/policies/names";
import { byteOf, Kernel } from "../rig/kernel";
import { range } from "../rig/machine";
import { openModel } from "../rig/model";

const [PAGE, MIB, STEPS] = [4096, 2 ** 20, 400];
const PATHS = range(0, 60).map((index) => `/d${1 + (index % 2)}/${index}`);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const credentialsOf = (uid) => ({ uid, gid: uid, groups: [] });

async function boot(kernel) {
  vi.resetModules();
  vi.doMock("../../src/kernel/kernel-text", () => ({ readOrEmpty: (path) => kernel.text(path) }));
  vi.doMock("../../src/kernel/power", () => ({ isOnBattery: async () => false }));
  const { limiterFor } = await import("../../src/kernel/mount-limiter");
  const submit = (task, onReply) =>
    limiterFor(task.purpose ?? task.operation, task.credentials.uid, task.paths?.[0] ?? "/").pass((done) =>
      kernel.start(task, (...reply) => [done(), onReply(...reply)]),
    );
  vi.doMock("../../src/kernel/addon", () => ({
    PAGE_BYTES: PAGE,
    submit,
    mapSlab: (frames) => kernel.mapSlab(frames),
    discardFrames: (runs) => kernel.discardFrames(runs),
    ownPeer: () => ({ pid: 1, credentials: credentialsOf(0) }),
    retainClientRoot() {},
    releaseClientRoot() {},
  }));
  const { Engine } = await import("../../src/daemon/engine");
  const { Guesses } = await import("../../src/daemon/guesses");
  const { ClientStream } = await import("../../src/server/client-stream");
  const { reportStatus } = await import("../../src/daemon/report");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setImmediate", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const engine = new Engine({ cacheBytes: 4 * MIB });
  return {
    engine,
    ClientStream,
    status: () => reportStatus(engine, credentialsOf(0)),
    guesses: new Guesses(engine.hintQueues, () => engine.speculation.isWanted()),
  };
}

/** Each is one thing that can happen next. */
function actionsOn({ engine, guesses, ClientStream }, kernel, below, books) {
  const pick = (choices) => choices[below(choices.length)];
  const size = () => pick([0, 100, 20_000, 20_000, 300_000, 900_000]);
  const somePaths = (from = below(60)) => range(from, from + 1 + below(40)).map((index) => PATHS[index % 60]);
  const readOf = (path) => {
    const [offset, length] = below(4) > 0 ? [0, Number.MAX_SAFE_INTEGER] : [below(300_000), below(200_000)];
    return { path, offset, length, probability: 1 };
  };
  const connect = () => {
    const hintQueue = engine.hintQueues.open({ pid: 1, credentials: credentialsOf(below(3)) });
    hintQueue.useStore(pick(["shared", "private"]));
    return {
      hintQueue,
      stream: new ClientStream(hintQueue, engine.hintQueues.usageOf(hintQueue.peer.credentials.uid)),
      plan: [],
    };
  };
  const refusal = (error) => void (error.code === undefined && books.wrong.push(error));
  const track = (promise) => {
    books.open++;
    void promise.catch(refusal).finally(() => books.open--);
  };
  const read = ({ stream }, wanted) => {
    const earliest = kernel.files.get(wanted.path)?.version ?? 0;
    const check = ({ bytes, revision, sizeBytes, release }) => {
      const isRight = (at) => bytes[at] === byteOf(revision, Math.floor((wanted.offset + at) / PAGE));
      const length = Math.max(0, Math.min(wanted.length, sizeBytes - wanted.offset));
      const isWhole = bytes.length === length && range(0, Math.ceil(length / 2000)).every((at) => isRight(2000 * at));
      if (revision < earliest || !isWhole) books.wrong.push(wanted);
      books.served++;
      setTimeout(release, pick([0, 0, 0, 300]));
    };
    track(stream.read(wanted).then(check));
  };
  for (const path of PATHS) kernel.write(path, size());
  const clients = range(0, 4).map(connect);
  const model = openModel();
  const follow = (client = pick(clients)) => {
    for (const next of client.plan.splice(0, below(20)))
      below(3) > 0 ? read(client, next) : client.hintQueue.access([next]);
  };
  const hint = (client = pick(clients), reads = somePaths().map(readOf)) => {
    client.plan.push(...reads);
    client.hintQueue.hint(reads);
  };
  const runProgram = (program = below(3), processRun = ++books.processRuns) => {
    const opens = range(0, 15).map((at) => PATHS[below(10) > 0 ? 20 * program + at : below(60)]);
    const orders = {
      processRun,
      credentials: credentialsOf(program),
      cancel: false,
      hints: [],
      largeHints: [],
      opened: [],
    };
    guesses.apply({ ...orders, hints: model.run(`app${program}`, opens).hints });
    setTimeout(() => guesses.apply({ ...orders, opened: opens, cancel: below(5) === 0 }), 1 + below(20));
    setTimeout(() => guesses.apply({ ...orders, ended: [] }), 21 + below(50));
  };
  const reconfigure = (cacheBytes = (1 + below(8)) * MIB) =>
    engine.pins.fitsIn(cacheBytes) && engine.configure({ cacheBytes, policy: pick(POLICY_NAMES) });
  return [
    ...[hint, hint, hint, follow, follow, follow, follow, follow, runProgram, runProgram, reconfigure],
    () => read(pick(clients), readOf(pick(PATHS))),
    () => pick(clients).hintQueue.cancel(),
    () => engine.hintQueues.release(clients.splice(below(4), 1, connect())[0].hintQueue),
    () => track(pick(clients).stream.priorities.priority({ path: pick(PATHS), priority: below(3) - 1 })),
    () =>
      track(
        below(2)
          ? engine.pins.add(credentialsOf(below(3)), [readOf(pick(PATHS))])
          : engine.pins.release(credentialsOf(below(3))),
      ),
    () => kernel.write(pick(PATHS), size(), below(2) === 0),
    () => (below(3) > 0 ? kernel.files.get(pick(PATHS))?.cached.clear() : kernel.files.delete(pick(PATHS))),
    () =>
      Object.assign(kernel, { hungDevice: pick([0, 0, 0, 1]), errorRate: pick([0, 0, 0.2]), stalls: below(5) === 0 }),
  ];
}

function checkBooks({ engine, status }, kernel, chargedBefore) {
  const { manager, store } = engine;
  const { blocks, ledger } = manager;
  const rows = range(1, blocks.end).filter((row) => blocks.charge[row] > 0);
  const pagesOf = (some) => sum(some.map((row) => blocks.charge[row]));
  const { cache, prefetch, reads } = status();
  // After a cut it may take a moment to come down, and never goes up meanwhile.
  expect(ledger.chargedPages).toBeLessThanOrEqual(Math.max(manager.capacityPages, chargedBefore));
  expect(cache.capacityBytes).toBeLessThanOrEqual(cache.configuredBytes + PAGE);
  expect({
    charged: ledger.chargedPages,
    frames: cache.privateBytes / PAGE,
    inFlight: sum(manager.devices.map((device) => device.pagesInFlight)),
    estimated: sum(Object.values(cache.byEstimator)) + cache.pinnedBytes,
    issued: prefetch.issuedBytes,
    requests: reads.requests,
  }).toEqual({
    charged: pagesOf(rows),
    frames: pagesOf(rows.filter((row) => store.files.get(blocks.file[row]).store === "private")),
    inFlight: pagesOf(rows.filter((row) => blocks.state[row] === State.Fetching)),
    estimated: cache.usedBytes,
    issued: prefetch.usedBytes + prefetch.wastedBytes + prefetch.unreportedBytes + prefetch.pendingBytes,
    requests: reads.hits + reads.misses + reads.failures,
  });
  expect(prefetch.issuedBytes / PAGE).toBeLessThanOrEqual(kernel.fetchedPages);
  expect(Math.min(...Object.values(prefetch))).toBeGreaterThanOrEqual(0);
}

const seeds = process.env.SEED ? [Number(process.env.SEED)] : range(0, Number(process.env.SEEDS ?? 8));

test.each(seeds)("seed %d: the budget holds, no frame or request is lost, and the counters add up", async (seed) => {
  const numbers = fc.sample(fc.noBias(fc.nat(2 ** 30 - 1)), { seed, numRuns: 10_007 });
  let drawn = 0;
  const random = () => numbers[drawn++ % numbers.length] / 2 ** 30;
  const below = (limit) => Math.floor(random() * limit);
  const kernel = new Kernel(random);
  const system = await boot(kernel);
  const { engine, status } = system;
  const books = { open: 0, served: 0, processRuns: 0, wrong: [] };
  const actions = actionsOn(system, kernel, below, books);
  for (let step = 0; step < STEPS; step++) {
    const before = Math.max(engine.manager.ledger.chargedPages, engine.manager.capacityPages);
    actions[below(actions.length)]();
    const granted = engine.manager.capacityPages;
    const waitMs = [0, 1, 1, 3, 10, 50, 400][below(7)];
    await vi.advanceTimersByTimeAsync(waitMs);
    checkBooks(system, kernel, Math.max(before, granted));
  }

  Object.assign(kernel, { hungDevice: 0, stalls: false });
  await vi.advanceTimersByTimeAsync(60_000);
  expect(books).toMatchObject({ open: 0, wrong: [] });
  engine.hintQueues.endAll();
  void engine.pins.release(credentialsOf(0));
  engine.configure({ cacheBytes: MIB });
  await vi.advanceTimersByTimeAsync(60_000);
  checkBooks(system, kernel, 0);
  expect([
    books.served > 0,
    kernel.tasks,
    kernel.locks,
    sum([...engine.manager.blocks.refCount]) + engine.manager.ledger.lentPages,
  ]).toEqual([true, 0, 0, 0]);
  expect(status()).toMatchObject({ prefetch: { pendingBytes: 0 }, hints: { outstanding: 0 }, idle: {} });
  const unused = { hints: 0, hintBytes: 0, windowBlocks: 0, readBytes: 0, priorities: 0 };
  for (const uid of range(0, 3)) expect(engine.hintQueues.usageOf(uid)).toMatchObject(unused);
});
