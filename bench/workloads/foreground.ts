import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemon } from "../daemon";
import { FULL_DEPTH, readAtDepth, tailLatencyMs } from "../fio";
import { type Bench, interleave, median, report, type Workload } from "../measure";
import { sh, timed } from "../shell";
import { copyTree } from "../trees";
import { Scanner } from "./scanner";
import { SETTLE_MS, TRAINING_RUNS, withModel } from "./trial";

const READER_MS = 1000;
/** About as many reads as the guesses make. */
const RIVAL = { depth: 32, ms: 200 };
const COMPUTE = `timeout 0.1 sh -c 'while :; do :; done' || [ $? = 124 ]`;
/** It reads the tree while it is being learned. Afterwards it only starts, so that every read of ours is a guess. */
const PROGRAM = `import os, time
time.sleep(float(os.environ["WAIT"]))
for path in open(os.environ["LIST"]).read().splitlines(): open(path, "rb").read()`;

async function compare(bench: Bench, model: string, depth: number, isNarrow: boolean): Promise<void> {
  const { slow } = bench.disks;
  slow.setNarrow(isNarrow);
  const guessed: number[] = [];
  const read = async (daemon?: Daemon): Promise<number> => {
    const program = `exec "$DISK/python3" -Sc "$PROGRAM"`;
    const env = { DISK: slow.mount, PROGRAM, LIST: "/dev/null", WAIT: String(READER_MS / 1000) };
    const ms = await tailLatencyMs(slow, depth, READER_MS, () => timed(program, env));
    if (daemon !== undefined) guessed.push((await daemon.status()).prefetch.issuedBytes / 2 ** 20);
    return ms;
  };
  const cold = (run: () => Promise<number>) => (): Promise<number> => {
    slow.makeCold();
    return run();
  };
  const ms = await interleave(
    `A reader with ${depth} in flight, at the 99th percentile, ${slow.name} serving ${isNarrow ? 4 : FULL_DEPTH} at once`,
    2 * bench.rounds + 1,
    {
      alone: cold(read),
      "beside guesses": cold(() => withModel(bench, model, read)),
      "beside 100 ms of computing": () => tailLatencyMs(slow, depth, READER_MS, () => timed(COMPUTE, {})),
      "beside a second fio": () =>
        tailLatencyMs(slow, depth, READER_MS, () => readAtDepth(slow, RIVAL.depth, RIVAL.ms)),
    },
  );
  report("MiB guessed meanwhile", median(guessed));
  report("% worse", 100 * (ms["beside guesses"] / ms.alone - 1), { atMost: 20 });
}

export const foreground: Workload = {
  tools: ["fio"],
  prepare(contents): void {
    copyTree("headers", contents);
    sh('cp -L /usr/bin/python3 "$1"', contents);
  },
  async run(bench): Promise<void> {
    const { list } = new Scanner(bench.disks.slow, bench.scratch);
    const model = mkdtempSync(join(bench.scratch, "model-"));
    const teacher = await Daemon.startOn(bench, model);
    for (let run = 0; run < TRAINING_RUNS; run++) {
      bench.disks.slow.makeCold();
      await timed('exec "$DISK/python3" -Sc "$PROGRAM"', {
        DISK: bench.disks.slow.mount,
        PROGRAM,
        LIST: list,
        WAIT: "0.1",
      });
      await sleep(SETTLE_MS);
    }
    await teacher.stop();
    for (const depth of [8, 1]) await compare(bench, model, depth, true);
    for (const depth of [FULL_DEPTH, 8, 1]) await compare(bench, model, depth, false);
  },
};
