import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ModelRecord } from "../../src/protocol/model";
import { PREFETCHD } from "../command";
import { Daemon } from "../daemon";
import type { Bench } from "../measure";
import { sh } from "../shell";
import { type ProgramName, runProgram } from "./programs";

export const TRAINING_RUNS = 2;
/** Time for the daemon to see a program's exit. */
export const SETTLE_MS = 100;

/** Runs `work` beside a newly started daemon, on a copy of the model, so that measuring teaches nothing. */
export async function withModel<Result>(
  bench: Bench,
  model: string,
  work: (daemon: Daemon) => Promise<Result>,
): Promise<Result> {
  const copy = mkdtempSync(join(bench.scratch, "copy-"));
  sh('cp "$1"/model.db* "$2"', model, copy);
  const daemon = await Daemon.startOn(bench, copy);
  await sleep(SETTLE_MS);
  const result = await work(daemon);
  await daemon.stop();
  return result;
}

/** Models, each a state directory, and cold runs on the 1 ms disk with or without one. */
export class Trial {
  readonly waste = { issuedBytes: 0, wastedBytes: 0 };

  constructor(private readonly bench: Bench) {}

  run(name: ProgramName, before?: string): Promise<number> {
    return runProgram(name, this.bench.disks.slow.mount, before);
  }

  cold(name: ProgramName, before?: string): Promise<number> {
    this.bench.disks.slow.makeCold();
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
      this.bench.disks.slow.makeCold();
      await sleep(SETTLE_MS);
      await Promise.all(group.map((name) => this.run(name)));
      await sleep(SETTLE_MS);
    }
    await daemon.stop();
    return model;
  }

  learned(name: ProgramName, model: string): Promise<number> {
    this.bench.disks.slow.makeCold();
    return withModel(this.bench, model, async (daemon) => {
      const ms = await this.run(name);
      await sleep(SETTLE_MS);
      const { prefetch } = await daemon.status();
      this.waste.issuedBytes += prefetch.issuedBytes;
      this.waste.wastedBytes += prefetch.issuedBytes - prefetch.usedBytes;
      return ms;
    });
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

export function repeated<Item>(items: Item[], times: number): Item[] {
  return Array.from({ length: times }, () => items).flat();
}

export function gapRemoved(ms: { cold: number; warm: number }, withDaemon: number): number {
  return (100 * (ms.cold - withDaemon)) / (ms.cold - ms.warm);
}
