import { join } from "node:path";
import { heading, report, seededRandom, type Workload } from "../measure";
import { recordWhile, simulateFile } from "../recording";
import { installPrograms, PROGRAMS, type ProgramName, runProgram } from "./programs";

const RUNS_EACH = 12;
const AT_ONCE = 2;
const POLICIES = ["lru-files", "most-opened", "ppm", "ppm-partitioned"];
const SIZES = ["4M", "8M", "16M", "32M"];

/** Kroeger's comparison, on real programs that run in a random order and overlap. */
export const mixed: Workload = {
  prepare: installPrograms,

  async run(bench): Promise<void> {
    const names = Object.keys(PROGRAMS) as ProgramName[];
    for (const name of names) await runProgram(name, bench.disks.fast.mount);
    const random = seededRandom(5);
    const queue = Array.from(
      { length: RUNS_EACH * names.length },
      () => names[Math.floor(random() * names.length)],
    ).values();
    const work = async (): Promise<void> => {
      for (const name of queue) await runProgram(name, bench.disks.fast.mount);
    };
    const trace = await recordWhile(bench, join(bench.scratch, "no-socket"), () =>
      Promise.all(Array.from({ length: AT_ONCE }, work)),
    );
    for (const size of SIZES) {
      const results = simulateFile(trace, `--policy ${POLICIES},ppm-chained --cache-size ${size}`);
      heading(`A cache of ${size}`);
      for (const { policy, openHitRatio } of results) report(`${policy}, %`, 100 * openHitRatio);
    }
  },
};
