import fc from "fast-check";
import { expect, test } from "vitest";
import { Admission } from "../../src/admission/admission";
import { REASONS } from "../../src/admission/books";
import { emptyReport } from "../../src/admission/guess-ledger";
import { ProcessRun } from "../../src/admission/process-run";
import { files, IDLE_MACHINE, openModel, programNamed, SETTINGS } from "../rig/model";

const BYTES = 16_384;
const APP = files("app", 200);

function trainedModel() {
  const { model, train } = openModel();
  train("app", APP, APP);
  return model;
}

/** Admission on a clock of its own, beside a model that has seen "app" twice, and a cache in which every guess is cold. */
function rig({ machine = {}, allowance, model = trainedModel() } = {}) {
  const clock = { ms: 0 };
  const admission = new Admission(() => clock.ms, { ...IDLE_MACHINE, ...machine }, allowance);
  let lastPid = 0;

  function start(name, isNews = false) {
    const [pid, messages] = [++lastPid, []];
    const job = admission.begin({ isForced: false, send: (message) => messages.push(message) });
    const account = admission.account(model.program(0, programNamed(name)));
    const run = new ProcessRun(admission, job, account, { settings: SETTINGS, isNews });
    const wait = (waits, gapMs = 1, threads = 1) => {
      for (let left = waits; left > 0; left -= threads) {
        const sample = { pid, device: "8:0", waits: threads, threads, gapMs };
        clock.ms += gapMs;
        admission.waited(sample, admission.sensed(sample), account, job);
      }
    };
    /** Returns the files that were newly guessed. */
    const guess = () => {
      admission.review(job);
      do run.guess();
      while (run.isPlanning);
      job.ledger.flush(job.heldFor !== null);
      return messages.splice(0).flatMap(({ stream, hints }) => {
        const paths = hints.map(({ path }) => path);
        const found = { missingBytes: paths.map(() => BYTES), waits: paths.map(() => 1) };
        admission.reported({
          stream,
          lookedUp: paths.length,
          paths,
          ...found,
          forbidden: 0,
          processorMs: 0,
          latencyMs: 0,
        });
        return paths;
      });
    };
    const end = () => {
      run.end();
      run.close();
      return admission.books.list().find(({ program }) => program[0] === `/programs/${name}`);
    };
    return { job, run, account, wait, guess, end };
  }
  return { admission, clock, start, model };
}

test("a known program gets no guess until it waits, and then all of them", () => {
  const app = rig().start("app");
  expect(app.guess()).toEqual([]);
  app.wait(1);
  expect(app.guess()).toEqual(APP);
});

test("a program that lasts without waiting gets a few guesses, and the rest if those are cold", () => {
  const { start, clock } = rig();
  const app = start("app");
  clock.ms += 50;
  expect(app.guess()).toEqual(APP.slice(0, 16));
  expect(app.guess()).toEqual(APP.slice(16));
});

test("the saving is the waits of the guesses that were opened, and the rest is waste", () => {
  const app = rig().start("app");
  app.wait(8, 2);
  app.guess();
  for (const path of APP.slice(0, 150)) app.run.opened(path);
  expect(app.end()).toMatchObject({
    runs: 1,
    coldRuns: 1,
    savedMs: 300,
    fetchedBytes: 200 * BYTES,
    wastedBytes: 50 * BYTES,
    reason: null,
  });
});

test("a wrapper whose child was helped is not said to have gained nothing", () => {
  const { start, admission, model } = rig();
  const app = start("app");
  const account = admission.account(model.program(0, programNamed("wrapper")));
  const wrapper = new ProcessRun(admission, app.job, account, { settings: SETTINGS, isNews: true });
  app.wait(8, 2);
  app.guess();
  for (const path of APP) app.run.opened(path);
  app.end();
  wrapper.end();
  wrapper.close();
  expect(admission.jobs.size).toBe(0);
  expect(admission.books.list().map(({ program, reason }) => [program[0], reason])).toEqual([
    ["/programs/app", null],
    ["/programs/wrapper", null],
  ]);
});

test("wrong guesses save nothing, cost something, and say why", () => {
  const { start, admission } = rig();
  const app = start("app");
  app.wait(8);
  app.guess();
  for (const path of files("other", 50)) app.run.opened(path);
  admission.charge(20, new Set([app.job]));
  expect(app.end()).toMatchObject({ savedMs: -5, costMs: 20, wastedBytes: 200 * BYTES, reason: REASONS.unpredictable });
});

test("a first run whose guesses were wrong is said to be new, and not to be unpredictable", () => {
  const app = rig().start("new", true);
  app.wait(8);
  for (const number of [1, 2, 3, 4, 5]) app.run.opened(`/frames/${number}`);
  expect(app.guess()).toContain("/frames/6");
  expect(app.end().reason).toBe(REASONS.learning);
});

test("a predictor that has lost is rested, and tried again when the program has waited enough to pay that off", () => {
  const { start } = rig({ machine: { isAlive: () => false } });
  const first = start("app");
  first.wait(8);
  first.guess();
  // It is not scored, so only its loss counts against it.
  first.run.close();
  const second = start("app");
  second.wait(8);
  expect(second.guess()).toEqual([]);
  second.wait(1000);
  expect(second.guess()).toEqual(APP);
});

test("processes that wait at once share each wait, and one whose reports come close together does not", () => {
  const threadsOf = (pids) => {
    const { job } = rig().start("app");
    for (let turn = 0; turn < 4; turn++)
      for (const pid of pids) job.waited({ pid, device: "8:0", waits: 24, threads: 1, gapMs: 1 });
    return job.threads;
  };
  expect([threadsOf([1]), threadsOf([1, 2, 3])]).toEqual([1, 3]);
});

test("a program whose many threads wait for a fast device is not guessed for when no core is idle", () => {
  const app = rig({ machine: { hasIdleCore: () => false } }).start("app");
  app.wait(200, 0.2, 20);
  app.run.opened(APP[0]);
  expect(app.guess()).toEqual([]);
  expect(app.end().reason).toBe(REASONS.costly);
});

test.each([
  ["is not guessed for on a fast device", 0.15, []],
  ["is guessed for on a slow one, once that has been timed", 2, APP],
])("a program that starts on one thread, and last waited on ten, %s", (_, gapMs, guessed) => {
  const { start, model } = rig();
  const first = start("app");
  first.wait(500, gapMs, 10);
  first.end();
  expect(first.run.program.threads).toBe(10);
  const afterRestart = rig({ model }).start("app");
  afterRestart.wait(2, gapMs);
  expect(afterRestart.guess()).toEqual([]);
  afterRestart.wait(30, gapMs);
  expect(afterRestart.guess()).toEqual(guessed);
});

test("a program that has gone back to one thread is guessed for again", () => {
  const { start, clock } = rig();
  const guessesOfRun = (threads) => {
    clock.ms += 1000;
    const app = start("app");
    app.wait(1, 0.15);
    const guessed = app.guess();
    app.wait(500, 0.15, threads);
    app.end();
    return guessed.length;
  };
  expect([10, 1, 1].map(guessesOfRun)).toEqual([APP.length, 0, APP.length]);
});

test("guesses yield to a lone reader of the same device, and go on when it pauses", () => {
  const { start, clock, admission } = rig();
  start("database").wait(50);
  const app = start("app");
  app.wait(1);
  expect([app.guess(), admission.yields]).toEqual([[], 1]);
  clock.ms += 100;
  expect(app.guess()).toEqual(APP);
});

test("a reader that has exited is not yielded to", () => {
  const { start } = rig({ machine: { isAlive: () => false } });
  start("mount").wait(50);
  const app = start("app");
  app.wait(1);
  expect(app.guess()).toEqual(APP);
});

test("whatever cached programs run, no more than the allowance is spent, and opens come on again", () => {
  const step = fc.record({ pauseMs: fc.nat(300), costMs: fc.integer({ min: 1, max: 8 }), isNews: fc.boolean() });
  const { admission, clock, start } = rig();
  fc.assert(
    fc.property(fc.array(step, { minLength: 300, maxLength: 300 }), (steps) => {
      let [spentMs, startedMs] = [0, clock.ms];
      for (const [at, { pauseMs, costMs, isNews }] of steps.entries()) {
        clock.ms += pauseMs;
        if (admission.opensInMs > 0) continue;
        const program = start(`program-${at}`, isNews);
        if (admission.refuses(program.account, false, isNews) === undefined) {
          admission.charge(costMs, new Set([program.job]));
          spentMs += costMs;
        }
        program.end();
      }
      expect(spentMs).toBeGreaterThan(0.002 * (clock.ms - startedMs));
      expect(spentMs).toBeLessThan(100 + 0.01 * (clock.ms - startedMs));
      clock.ms += admission.opensInMs + 1;
      admission.charge(0.1, new Set());
      expect(admission.opensInMs).toBe(0);
    }),
    { seed: 14, numRuns: 5 },
  );
});

test("looking at known programs leaves the time for learning new ones untouched", () => {
  const { admission, start } = rig();
  const known = start("app");
  admission.charge(1000, new Set([known.job]));
  expect(admission.keeps(known.job)).toBe(false);
  expect(admission.refuses(known.account, false, true)).toBeUndefined();
});

test("with no allowance, opens are on only while someone waits", () => {
  const { admission, start } = rig({ allowance: 0 });
  expect(admission.opensInMs).toBe(Number.POSITIVE_INFINITY);
  const app = start("app");
  app.wait(1);
  expect(admission.opensInMs).toBe(0);
  app.end();
  expect(admission.opensInMs).toBe(Number.POSITIVE_INFINITY);
});

test("opens go off for a while when they cost other programs too much, though a cold job goes on", () => {
  const { admission, start } = rig();
  const app = start("app");
  app.wait(8);
  app.guess();
  admission.charge(1, new Set(), 6000);
  expect([admission.keeps(app.job), admission.opensInMs > 0, admission.opensInMs < 500]).toEqual([true, true, true]);
});

test("a job that still waits is kept until the guesses that it has paid for are answered", () => {
  const { start, admission } = rig();
  const app = start("app");
  app.wait(8, 0.15);
  do app.run.guess();
  while (app.run.isPlanning);
  app.job.ledger.flush(false);
  admission.charge(60, new Set([app.job]));
  expect(admission.keeps(app.job)).toBe(true);
  // All were in memory, so they have earned nothing.
  admission.reported({ ...emptyReport(app.job.ledger.streamIdOf(app.account, "ppm")), lookedUp: APP.length });
  admission.charge(60, new Set([app.job]));
  expect(admission.keeps(app.job)).toBe(false);
  admission.settle(app.job);
  expect(admission.refuses(app.account, true, false)).toBe("costly");
});

test("a program that is found further down its plan is not sent the files that it opened unseen", () => {
  const app = rig().start("app");
  app.wait(1);
  app.run.found([]);
  app.run.guess();
  const firstInstalment = APP.slice(0, app.job.ledger.guessCount);
  app.run.opened(APP[24]);
  expect(app.guess().slice(0, firstInstalment.length + 20)).toEqual([...firstInstalment, ...APP.slice(25, 45)]);
});
