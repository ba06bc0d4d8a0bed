import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { chosenSides, wantsJob, wantsSide } from "../choice";
import type { Daemon } from "../daemon";
import { Disk } from "../disk/disk";
import type { Volume } from "../disk/volume";
import { type Bench, heading, interleave, median, percentOver, report, shuffled, type Workload } from "../measure";
import { whileRunning } from "../shell";
import { copySmallTree, copyTree } from "../trees";
import {
  type Command,
  chosen,
  copyScript,
  copyTools,
  MAKE,
  PROGRAM_COMMANDS,
  PYTHON_IMPORTS,
  prepareChosen,
  python,
  recursiveGrep,
  refreshGitIndex,
  runLine,
} from "./commands";
import { copyPython, MODULES } from "./programs";
import { SETTLE_MS, trainOn, withModel } from "./trial";

const DEFAULT_ROUNDS = 15;
/** A job is repeated until a sample lasts about this long. */
const SAMPLE_MS = 900;
/** The stream of one-off programs has no sides. Each round makes each half of it this much longer. */
const STREAM_MS_A_ROUND = 2000;
const SCRIPTS = 4000;
const IMPORTS_EACH = 3;

const GREP = recursiveGrep("headers", (contents) => copyTree("headers", contents));

const SHORT_PROCESSES: Command = {
  name: "600 short processes",
  line: 'for process in $(seq 600); do "$DISK/bin/cat" "$DISK/note"; done',
  needs: [copyTools("cat"), (contents) => writeFileSync(join(contents, "note"), "A line to print.\n")],
};

const WRITING: Command = {
  name: "writing 200 MiB",
  line: '"$DISK/bin/dd" if=/dev/zero of="$DISK/written" bs=64K count=3200 status=none && rm "$DISK/written"',
  needs: [copyTools("dd")],
};

const BESIDE_COLD: Command = {
  name: "search beside a cold job",
  line: GREP.line,
  needs: [...GREP.needs, copySmallTree, copyPython, copyScript("cold_reader.py")],
};

const COMMANDS = [MAKE, SHORT_PROCESSES, GREP, ...PROGRAM_COMMANDS, WRITING, BESIDE_COLD];
const ONE_OFFS = { name: "one-off programs", needs: [copyPython, writeScripts] };

function writeScripts(contents: string): void {
  const folder = join(contents, "python/one-off");
  mkdirSync(folder);
  for (let script = 0; script < SCRIPTS; script++) {
    const modules = JSON.stringify(shuffled(MODULES, script + 1).slice(0, IMPORTS_EACH));
    const text = `for name in ${modules}:\n  try: __import__(name)\n  except ImportError: pass\n`;
    writeFileSync(join(folder, `${script}.py`), text);
  }
}

/** The daemon's share of a core over `work`, which returns its milliseconds. What it does just afterwards counts too. */
async function percentOfCore(daemon: Daemon, work: () => Promise<number>): Promise<{ ms: number; percent: number }> {
  const before = daemon.activity().cpuMs;
  const ms = await work();
  await sleep(SETTLE_MS);
  return { ms, percent: (100 * (daemon.activity().cpuMs - before)) / ms };
}

/** The standard error of the mean, or NaN for fewer than two samples. */
function standardError(samples: number[]): number {
  const mean = samples.reduce((sum, sample) => sum + sample, 0) / samples.length;
  const squares = samples.reduce((sum, sample) => sum + (sample - mean) ** 2, 0);
  return Math.sqrt(squares / (samples.length - 1) / samples.length);
}

async function measure(bench: Bench, volume: Volume, command: Command, rounds: number): Promise<void> {
  const run = (): Promise<number> => runLine(command.line, volume);
  const model = wantsSide(bench.choice, "prefetchd") ? await trainOn(bench, volume, run) : undefined;
  const repeats = Math.ceil(SAMPLE_MS / (await (model === undefined ? run().then(run) : run())));
  const repeat = async (): Promise<number> => {
    let ms = 0;
    for (let done = 0; done < repeats; done++) ms += await run();
    return ms;
  };
  const isBesideCold = command === BESIDE_COLD;
  const coldReader = `exec ${python("cold_reader.py")} "$DISK/tree"`;
  const sample = isBesideCold
    ? (): Promise<number> => whileRunning(coldReader, { DISK: volume.mount }, () => sleep(3 * SETTLE_MS).then(repeat))
    : repeat;
  const [alone, watched, percents]: number[][] = [[], [], []];
  const sides = chosenSides(bench.choice, {
    async kernel(): Promise<number> {
      await sleep(SETTLE_MS);
      const ms = await sample();
      alone.push(ms);
      return ms / repeats;
    },
    async prefetchd(): Promise<number> {
      const { ms, percent } = await withModel(bench, model, (daemon) => percentOfCore(daemon, sample));
      watched.push(ms);
      percents.push(percent);
      return ms / repeats;
    },
  });
  await interleave(`${command.name}, cached, ${volume.name}`, rounds, sides);
  // The machine's speed drifts, so each sample is compared with the other side's of the same round.
  const slower = watched.map((ms, round) => percentOver(ms, alone[round]));
  report("% slower", median(slower), { atMost: isBesideCold ? 10 : 2 });
  report("standard error, in points", standardError(slower));
  report("daemon's % of a core", median(percents), isBesideCold ? undefined : { atMost: 2 });
}

async function measureOneOffs(bench: Bench, volume: Volume, rounds: number): Promise<void> {
  await runLine(`cat "$DISK"/python/one-off/*; ${PYTHON_IMPORTS.line}`, volume);
  let scripts = 0;
  const stream = async (): Promise<number> => {
    let ms = 0;
    while (ms < rounds * STREAM_MS_A_ROUND && scripts < SCRIPTS) {
      ms += await runLine(`exec ${python(`one-off/${scripts++}.py`)}`, volume);
    }
    return ms;
  };
  // A daemon that has been idle has saved some of its allowance up, and spends that first.
  const [first, second] = await withModel(bench, undefined, async (daemon) => [
    await percentOfCore(daemon, stream),
    await percentOfCore(daemon, stream),
  ]);
  heading(`${ONE_OFFS.name}, cached, ${volume.name}`, rounds);
  report("programs", scripts);
  report("seconds in each half", first.ms / 1000);
  report("daemon's % of a core, first half", first.percent, { atMost: 1 });
  report("daemon's % of a core, second half", second.percent, { atMost: 1 });
}

/** Work with everything cached, where a daemon has nothing to give and can only cost. */
export const quiet: Workload = {
  tools: ["make"],
  prepare: prepareChosen([...COMMANDS, ONE_OFFS]),
  async run(bench): Promise<void> {
    const { choice } = bench;
    const rounds = choice.rounds ?? DEFAULT_ROUNDS;
    for (const kind of choice.disks ?? ["fast"]) {
      const volume = bench.disks.volume(kind);
      const commands = chosen(COMMANDS, choice).filter((command) => command !== WRITING || volume instanceof Disk);
      await refreshGitIndex(commands, volume);
      for (const command of commands) await measure(bench, volume, command, rounds);
      if (wantsJob(choice, ONE_OFFS.name) && wantsSide(choice, "prefetchd"))
        await measureOneOffs(bench, volume, rounds);
    }
  },
};
