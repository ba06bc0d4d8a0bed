import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Volume } from "../disk/volume";
import { timed } from "../shell";

/** Its shortest useful cycle. At its default of 20 s it would never catch these programs running. */
const CYCLE_SECONDS = 2;
const TRAINING_SECONDS = 5;

/** Debian's preload, in a process namespace where it sees only the program, and told to read only our disk. */
export class Preload {
  private readonly folder: string;

  private constructor(
    scratch: string,
    private readonly volume: Volume,
    private readonly line: string,
  ) {
    this.folder = mkdtempSync(join(scratch, "preload-"));
    const only = `${volume.mount}/;!/`;
    const settings = `[model]\ncycle = ${CYCLE_SECONDS}\nminsize = 0\n[system]\nmapprefix = ${only}\nexeprefix = ${only}\n`;
    writeFileSync(join(this.folder, "conf"), settings);
  }

  /** It samples, so it gets the program over and over, where prefetchd gets two runs. */
  static async trained(scratch: string, volume: Volume, line: string): Promise<Preload> {
    const preload = new Preload(scratch, volume, line);
    await preload.beside(`timeout ${TRAINING_SECONDS} sh -c 'while :; do sh -c "$PROGRAM"; done' > /dev/null`);
    return preload;
  }

  /** It has a whole cycle to read what it likes before the clock starts. */
  async cold(): Promise<number> {
    this.volume.makeCold();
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
      PROGRAM: this.line,
      DISK: this.volume.mount,
    };
    return timed('cd "$FOLDER"; unshare --pid --fork --mount-proc sh -c "$SCRIPT"', env);
  }
}
