import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemon } from "../daemon";
import { type Bench, heading, report, type Workload } from "../measure";
import { sh, timed } from "../shell";
import { copyCompiler } from "./programs";

const RANDOM_OPENS = 500;
const REST_MS = 20_000;

/** Runs `work` with a daemon that keeps its model in `state`. */
async function withDaemon(bench: Bench, state: string, work: () => Promise<number>): Promise<number> {
  const daemon = await Daemon.startOn(bench, state);
  await sleep(300);
  const result = await work();
  await daemon.stop();
  return result;
}

function listTree(disk: string, list: string): string {
  sh('find "$1/c/usr/include" -type f -print > "$2"', disk, list);
  return list;
}

/** Each run reads other files, and the daemon learns from them all. */
async function randomOpens(bench: Bench): Promise<void> {
  const { slow } = bench.disks;
  const { scratch } = bench;
  const list = listTree(slow.mount, join(scratch, "random-list"));
  const state = mkdtempSync(join(scratch, "random-"));
  const script = `import random, sys
random.seed(int(sys.argv[2]))
for path in random.sample(open(sys.argv[1]).read().splitlines(), ${RANDOM_OPENS}): open(path, "rb").read()`;
  const reads = async (seed: number): Promise<number> => {
    slow.makeCold();
    await sleep(100);
    const before = slow.reads();
    await timed('exec /usr/bin/python3 -c "$SCRIPT" "$LIST" "$SEED"', {
      SCRIPT: script,
      LIST: list,
      SEED: String(seed),
    });
    await sleep(100);
    return slow.reads() - before;
  };
  let [without, withOne] = [0, 0];
  for (let seed = 0; seed < 3 * bench.rounds; seed++) {
    without += await reads(seed);
    withOne += await withDaemon(bench, state, () => reads(seed));
  }
  heading(`${3 * bench.rounds} runs of ${RANDOM_OPENS} random opens, ${slow.name}, cold`);
  report("% more device reads", 100 * (withOne / without - 1), { atMost: 5 });
}

async function atRest(bench: Bench): Promise<void> {
  const daemon = await Daemon.start(bench);
  await timed('cat "$DISK"/c/usr/include/*.h > /dev/null', { DISK: bench.disks.slow.mount });
  await sleep(REST_MS);
  const before = daemon.activity();
  await sleep(REST_MS);
  const after = daemon.activity();
  heading(`At rest for ${REST_MS / 1000} s`);
  report("wake-ups", after.wakeUps - before.wakeUps);
  report("% of a processor", (100 * (after.cpuMs - before.cpuMs)) / REST_MS, { atMost: 0.1 });
  report("MiB", daemon.memoryBytes("VmRSS") / 2 ** 20, { atMost: 90 });
  await daemon.stop();
}

export const harm: Workload = {
  prepare: copyCompiler,
  async run(bench): Promise<void> {
    await randomOpens(bench);
    await atRest(bench);
  },
};
