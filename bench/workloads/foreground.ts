import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { wantsSide } from "../choice";
import { Daemon } from "../daemon";
import type { Disk } from "../disk/disk";
import { FULL_DEPTH, readAtDepth, tailLatencyMs } from "../fio";
import { type Bench, interleave, median, report, type Workload } from "../measure";
import { sh, timed } from "../shell";
import { copyTree } from "../trees";
import { chosen, prepareChosen } from "./commands";
import { Scanner } from "./scanner";
import { SETTLE_MS, TRAINING_RUNS, withModel } from "./trial";

const DEFAULT_ROUNDS = 11;
const READER_MS = 1000;
/** About as many reads as the guesses make. */
const RIVAL = { depth: 32, ms: 200 };
/** About the processor time that the daemon takes to follow the program's start. */
const BURSTS = { count: 20, ms: 2 };
/** It reads the tree while it is being learned. Afterwards it only starts, so that every read of ours is a guess. */
const PROGRAM = `import os, time
time.sleep(float(os.environ["WAIT"]))
for path in open(os.environ["LIST"]).read().splitlines(): open(path, "rb").read()`;

function prepare(contents: string): void {
  copyTree("headers", contents);
  sh('cp -L /usr/bin/python3 "$1"', contents);
}

/** A narrow disk serves four reads at once. The depth is how many the reader has in flight. */
const SET_UPS = [
  { name: "narrow-8", isNarrow: true, depth: 8 },
  { name: "narrow-1", isNarrow: true, depth: 1 },
  { name: "wide-64", isNarrow: false, depth: FULL_DEPTH },
  { name: "wide-8", isNarrow: false, depth: 8 },
  { name: "wide-1", isNarrow: false, depth: 1 },
].map((setUp) => ({ ...setUp, needs: [prepare] }));

async function computeInBursts(): Promise<void> {
  for (let burst = 0; burst < BURSTS.count; burst++) {
    for (const untilMs = performance.now() + BURSTS.ms; performance.now() < untilMs; );
    await sleep(BURSTS.ms);
  }
}

async function compare(
  bench: Bench,
  disk: Disk,
  model: string | undefined,
  setUp: (typeof SET_UPS)[number],
): Promise<void> {
  const { name, isNarrow, depth } = setUp;
  disk.setNarrow(isNarrow);
  const guessed: number[] = [];
  const env = { DISK: disk.mount, PROGRAM, LIST: "/dev/null", WAIT: String(READER_MS / 1000) };
  const startProgram = (): Promise<number> => timed(`exec "$DISK/python3" -Sc "$PROGRAM"`, env);
  const read = async (daemon?: Daemon): Promise<number> => {
    const ms = await tailLatencyMs(disk, depth, READER_MS, startProgram);
    if (daemon !== undefined) guessed.push((await daemon.status()).prefetch.issuedBytes / 2 ** 20);
    return ms;
  };
  const cold = (run: () => Promise<number>) => (): Promise<number> => {
    disk.makeCold();
    return run();
  };
  const control = (rival: () => Promise<unknown>): (() => Promise<number>) | undefined =>
    wantsSide(bench.choice, "controls") ? cold(() => tailLatencyMs(disk, depth, READER_MS, rival)) : undefined;
  const title = `${name}: a reader with ${depth} in flight, at the 99th percentile, ${disk.name}`;
  const ms = await interleave(title, bench.choice.rounds ?? DEFAULT_ROUNDS, {
    alone: wantsSide(bench.choice, "kernel") ? cold(read) : undefined,
    "beside guesses": model === undefined ? undefined : cold(() => withModel(bench, model, read)),
    "beside 40 ms of computing": control(() => Promise.all([startProgram(), computeInBursts()])),
    "beside a second fio": control(() => readAtDepth(disk, RIVAL.depth, RIVAL.ms)),
  });
  report("MiB guessed meanwhile", median(guessed));
  report("% worse", 100 * (ms["beside guesses"] / ms.alone - 1), { atMost: 20 });
}

async function train(bench: Bench, disk: Disk): Promise<string> {
  const { list } = new Scanner(disk, bench.scratch);
  const model = mkdtempSync(join(bench.scratch, "model-"));
  const teacher = await Daemon.startOn(bench, model);
  for (let run = 0; run < TRAINING_RUNS; run++) {
    disk.makeCold();
    await timed('exec "$DISK/python3" -Sc "$PROGRAM"', { DISK: disk.mount, PROGRAM, LIST: list, WAIT: "0.1" });
    await sleep(SETTLE_MS);
  }
  await teacher.stop();
  return model;
}

export const foreground: Workload = {
  tools: ["fio"],
  prepare: prepareChosen(SET_UPS),
  async run(bench): Promise<void> {
    for (const kind of bench.choice.disks ?? ["1ms"]) {
      const disk = bench.disks.device(kind);
      const model = wantsSide(bench.choice, "prefetchd") ? await train(bench, disk) : undefined;
      // The fast disk has no server that could be narrowed.
      const setUps = chosen(SET_UPS, bench.choice).filter(({ isNarrow }) => !isNarrow || kind !== "fast");
      for (const setUp of setUps) await compare(bench, disk, model, setUp);
    }
  },
};
