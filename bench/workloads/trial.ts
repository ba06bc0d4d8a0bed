import { mkdtempSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ModelRecord } from "../../src/protocol/model";
import { PREFETCHD } from "../command";
import { Daemon } from "../daemon";
import type { Disk } from "../disk/disk";
import type { Bench } from "../measure";
import { sh, timed } from "../shell";
import { PROGRAMS, type ProgramName, runProgram } from "./programs";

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

/** A new model that has seen `work` run cold. */
export async function trainOn(bench: Bench, disk: Disk, work: () => Promise<unknown>): Promise<string> {
  const model = mkdtempSync(join(bench.scratch, "model-"));
  for (let run = 0; run < TRAINING_RUNS; run++) {
    disk.makeCold();
    const daemon = await Daemon.startOn(bench, model);
    await work();
    await sleep(SETTLE_MS);
    await daemon.stop();
  }
  return model;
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

  /** The files on the disk that a program uses, in order of first use. A peer is given these. */
  async filesOf(name: ProgramName): Promise<string[]> {
    const { mount } = this.bench.disks.slow;
    const model = await this.train([[name]]);
    const lines = sh('"$1" model export --state-dir "$2"', PREFETCHD, model).split("\n").slice(1, -1);
    const known = lines
      .map((line) => (JSON.parse(line) as ModelRecord).name)
      .filter((path) => typeof path === "string");
    const log = join(model, "opens");
    const env = { DISK: mount, LOG: log, PROGRAM: PROGRAMS[name] };
    await timed('strace -f -qq -y -e trace=/^open -o "$LOG" sh -c "$PROGRAM" > /dev/null', env);
    const opened = [...readFileSync(log, "utf8").matchAll(/= \d+<(.+)>$/gm)].map(([, path]) => path);
    // What the model knows and no open names is the programs themselves, which are needed first.
    return [...new Set([...known.filter((path) => !opened.includes(path)), ...opened])].filter(
      (path) => path.startsWith(`${mount}/`) && statSync(path, { throwIfNoEntry: false })?.isFile(),
    );
  }
}

export function repeated<Item>(items: Item[], times: number): Item[] {
  return Array.from({ length: times }, () => items).flat();
}

export function gapRemoved(ms: { cold: number; warm: number }, withDaemon: number): number {
  return (100 * (ms.cold - withDaemon)) / (ms.cold - ms.warm);
}
