import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemon } from "../daemon";
import type { Volume } from "../disk/volume";
import type { Bench } from "../measure";
import { sh } from "../shell";
import { type Command, runLine } from "./commands";

export const TRAINING_RUNS = 2;
/** Time for the daemon to see a program's exit. */
export const SETTLE_MS = 100;

/** Runs `work` beside a new, idle daemon. It has a copy of the model, so that measuring teaches nothing, or none. */
export async function withModel<Result>(
  bench: Bench,
  model: string | undefined,
  work: (daemon: Daemon) => Promise<Result>,
): Promise<Result> {
  const copy = mkdtempSync(join(bench.scratch, "copy-"));
  if (model !== undefined) sh('cp "$1"/model.db* "$2"', model, copy);
  const daemon = await Daemon.startOn(bench, copy);
  await daemon.untilIdle();
  const result = await work(daemon);
  await daemon.stop();
  return result;
}

/** A new model that has seen `work` run cold. */
export async function trainOn(bench: Bench, volume: Volume, work: () => Promise<unknown>): Promise<string> {
  const model = mkdtempSync(join(bench.scratch, "model-"));
  for (let run = 0; run < TRAINING_RUNS; run++) {
    volume.makeCold();
    const daemon = await Daemon.startOn(bench, model);
    await daemon.untilIdle();
    await work();
    await sleep(SETTLE_MS);
    await daemon.stop();
  }
  return model;
}

/** Models, each a state directory, and cold runs on one disk with or without one. */
export class Trial {
  constructor(
    private readonly bench: Bench,
    private readonly volume: Volume = bench.disks.slow,
  ) {}

  run({ line }: Command): Promise<number> {
    return runLine(line, this.volume);
  }

  cold(command: Command): Promise<number> {
    this.volume.makeCold();
    return this.run(command);
  }

  async warm(command: Command): Promise<number> {
    await this.run(command);
    return this.run(command);
  }

  /** Runs each group's commands at once, cold, group after group. Returns the model: new, or `model` taught further. */
  async train(groups: Command[][], model = mkdtempSync(join(this.bench.scratch, "model-"))): Promise<string> {
    const daemon = await Daemon.startOn(this.bench, model);
    for (const group of groups) {
      this.volume.makeCold();
      await sleep(SETTLE_MS);
      await Promise.all(group.map(({ line, trainingLine = line }) => runLine(trainingLine, this.volume)));
      await sleep(SETTLE_MS);
    }
    await daemon.stop();
    return model;
  }

  learned(command: Command, model: string): Promise<number> {
    this.volume.makeCold();
    return withModel(this.bench, model, () => this.run(command));
  }
}

export function repeated<Item>(items: Item[], times: number): Item[] {
  return Array.from({ length: times }, () => items).flat();
}

export function gapRemoved(ms: { cold: number; warm: number }, withDaemon: number): number {
  return (100 * (ms.cold - withDaemon)) / (ms.cold - ms.warm);
}
