import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ModelRecord } from "../../src/protocol/model";
import { Daemon, PREFETCHD } from "../daemon";
import { type Bench, interleave, median, report, type Workload } from "../measure";
import { sh } from "../shell";
import { Preload } from "./preload";
import { installPrograms, PROGRAMS, type ProgramName, runProgram, writeImports } from "./programs";

const NAMES = Object.keys(PROGRAMS) as ProgramName[];
const TRAINING_RUNS = 2;
/** Time for the daemon to see a program's exit. */
const SETTLE_MS = 100;

/** Models, each a state directory, and cold runs on the 1 ms disk with or without one. */
class Trial {
  readonly waste = { issuedBytes: 0, wastedBytes: 0 };

  constructor(private readonly bench: Bench) {}

  run(name: ProgramName, before?: string): Promise<number> {
    return runProgram(name, this.bench.slow.mount, before);
  }

  cold(name: ProgramName, before?: string): Promise<number> {
    this.bench.slow.makeCold();
    return this.run(name, before);
  }

  async warm(name: ProgramName): Promise<number> {
    await this.run(name);
    return this.run(name);
  }

  /** Runs each group's programs at once, cold, group after group. Returns the model: new, or `model` taught further. */
  async train(groups: ProgramName[][], model = mkdtempSync(join(this.bench.scratch, "model-"))): Promise<string> {
    const daemon = await Daemon.startOn(this.bench, model);
    for (const group of groups) {
      this.bench.slow.makeCold();
      await sleep(SETTLE_MS);
      await Promise.all(group.map((name) => this.run(name)));
      await sleep(SETTLE_MS);
    }
    await daemon.stop();
    return model;
  }

  /** A cold run with a newly started daemon, on a copy of the model, so that measuring teaches nothing. */
  async learned(name: ProgramName, model: string): Promise<number> {
    const copy = mkdtempSync(join(this.bench.scratch, "copy-"));
    sh('cp "$1"/model.db* "$2"', model, copy);
    this.bench.slow.makeCold();
    const daemon = await Daemon.startOn(this.bench, copy);
    await sleep(SETTLE_MS);
    const ms = await this.run(name);
    await sleep(SETTLE_MS);
    const { prefetch } = await daemon.status();
    this.waste.issuedBytes += prefetch.issuedBytes;
    this.waste.wastedBytes += prefetch.issuedBytes - prefetch.usedBytes;
    await daemon.stop();
    return ms;
  }

  /** The files that a program opens, as a list for vmtouch. */
  async listOf(name: ProgramName): Promise<string> {
    const model = await this.train([[name]]);
    const lines = sh('"$1" model export --state-dir "$2"', PREFETCHD, model).split("\n").slice(1, -1);
    const names = lines.map((line) => (JSON.parse(line) as ModelRecord).name);
    writeFileSync(
      join(model, "list"),
      `${[...new Set(names.filter((path) => typeof path === "string" && !path.endsWith("/")))].join("\n")}\n`,
    );
    return join(model, "list");
  }
}

function repeated<Item>(items: Item[], times: number): Item[] {
  return Array.from({ length: times }, () => items).flat();
}

function gapRemoved(ms: { cold: number; warm: number }, withDaemon: number): number {
  return (100 * (ms.cold - withDaemon)) / (ms.cold - ms.warm);
}

export const learned: Workload = {
  prepare: installPrograms,
  async run(bench): Promise<void> {
    const trial = new Trial(bench);
    // git rewrites its index once, because the copy changed every inode.
    await trial.run("git status");
    const model = await trial.train(repeated(NAMES, TRAINING_RUNS).map((name) => [name]));
    for (const name of NAMES) {
      const list = await trial.listOf(name);
      const preload = await Preload.trained(bench, name);
      const bytes = { cold: [] as number[], prefetchd: [] as number[] };
      const counted = async (side: keyof typeof bytes, run: () => Promise<number>): Promise<number> => {
        const before = bench.slow.bytesRead();
        const ms = await run();
        bytes[side].push(bench.slow.bytesRead() - before);
        return ms;
      };
      const ms = await interleave(`${name}, ${bench.slow.name}, after ${TRAINING_RUNS} training runs`, bench.rounds, {
        cold: () => counted("cold", () => trial.cold(name)),
        warm: () => trial.warm(name),
        "vmtouch before": () => trial.cold(name, `vmtouch -qt -b ${list} 2>/dev/null;`),
        "vmtouch beside": () => trial.cold(name, `vmtouch -qt -b ${list} 2>/dev/null &`),
        preload: () => preload.cold(),
        prefetchd: () => counted("prefetchd", () => trial.learned(name, model)),
      });
      report("% of the gap removed", gapRemoved(ms, ms.prefetchd), { atLeast: 80 });
      report("times vmtouch", Math.min(ms["vmtouch before"], ms["vmtouch beside"]) / ms.prefetchd, { atLeast: 1 });
      report("bytes read over those read with no daemon", median(bytes.prefetchd) / median(bytes.cold));
    }
    report("% of prefetched bytes not used, all programs", (100 * trial.waste.wastedBytes) / trial.waste.issuedBytes, {
      atMost: 15,
    });
  },
};

export const adapt: Workload = {
  prepare: installPrograms,
  async run(bench): Promise<void> {
    const trial = new Trial(bench);
    const pair: ProgramName[] = ["npm ls", "Python imports"];
    const alone = await trial.train(repeated(pair, TRAINING_RUNS).map((name) => [name]));
    const together = await trial.train(repeated([pair], TRAINING_RUNS));
    for (const name of pair) {
      const ms = await interleave(`${name}, trained alone or beside the other`, bench.rounds, {
        cold: () => trial.cold(name),
        warm: () => trial.warm(name),
        alone: () => trial.learned(name, alone),
        together: () => trial.learned(name, together),
      });
      report("points lost", gapRemoved(ms, ms.alone) - gapRemoved(ms, ms.together), { atMost: 10 });
    }

    const python = "Python imports";
    writeImports(bench.slow.mount, 0.7);
    const model = await trial.train(repeated([[python]], 12));
    writeImports(bench.slow.mount, 0.7, true);
    await trial.train(repeated([[python]], 4), model);
    const ms = await interleave("the fifth run after 12 with other modules, in the opposite order", bench.rounds, {
      cold: () => trial.cold(python),
      warm: () => trial.warm(python),
      prefetchd: () => trial.learned(python, model),
    });
    writeImports(bench.slow.mount);
    report("% of the gap removed", gapRemoved(ms, ms.prefetchd), { atLeast: 80 });
  },
};
