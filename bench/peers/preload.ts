import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Bench } from "../measure";
import { timed } from "../shell";
import { PROGRAMS, type ProgramName } from "../workloads/programs";

/** Its shortest useful cycle. At its default of 20 s it would never catch these programs running. */
const CYCLE_SECONDS = 2;
const TRAINING_SECONDS = 5;

/** Debian's preload, in a process namespace where it sees only the program, and told to read only our disk. */
export class Preload {
  private readonly folder: string;

  private constructor(
    private readonly bench: Bench,
    private readonly name: ProgramName,
  ) {
    this.folder = mkdtempSync(join(bench.scratch, "preload-"));
    const only = `${bench.disks.slow.mount}/;!/`;
    const settings = `[model]\ncycle = ${CYCLE_SECONDS}\nminsize = 0\n[system]\nmapprefix = ${only}\nexeprefix = ${only}\n`;
    writeFileSync(join(this.folder, "conf"), settings);
  }

  /** It samples, so it gets the program over and over, where prefetchd gets two runs. */
  static async trained(bench: Bench, name: ProgramName): Promise<Preload> {
    const preload = new Preload(bench, name);
    await preload.beside(`timeout ${TRAINING_SECONDS} sh -c 'while :; do sh -c "$PROGRAM"; done' > /dev/null`);
    return preload;
  }

  /** It has a whole cycle to read what it likes before the clock starts. */
  async cold(): Promise<number> {
    this.bench.disks.slow.makeCold();
    await this.beside(
      `sleep ${CYCLE_SECONDS}; start=$(date +%s%N); sh -c "$PROGRAM" > /dev/null; echo $(($(date +%s%N) - start)) > ns`,
    );
    return Number(readFileSync(join(this.folder, "ns"), "utf8")) / 1e6;
  }

  private beside(work: string): Promise<number> {
    const script = `preload -f -n 0 -c "$PWD/conf" -s "$PWD/state" -l "$PWD/log" & ${work}; kill $!; wait`;
    const env = {
      FOLDER: this.folder,
      SCRIPT: script,
      PROGRAM: PROGRAMS[this.name],
      DISK: this.bench.disks.slow.mount,
    };
    return timed('cd "$FOLDER"; unshare --pid --fork --mount-proc sh -c "$SCRIPT"', env);
  }
}
