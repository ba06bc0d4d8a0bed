import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { PREFETCHD } from "../command";
import { interleave, report, seededRandom, type Workload } from "../measure";
import { sh } from "../shell";

const SHORT = 500_000;
const TARGETS = { "lru-demand": 2e6, "opt-demand": 2e6, tiptoe: 3e5, aggressive: undefined, forestall: undefined };

/** Skewed reads of a million blocks, with sequential runs among them. */
function writeTrace(path: string, references: number): void {
  const random = seededRandom(3);
  let block = 0;
  const next = (): number => (block = random() < 0.5 ? block + 1 : Math.floor(1e6 * random() ** 6));
  writeFileSync(path, `${Array.from({ length: references }, next).join("\n")}\n`);
}

export const simulatorSpeed: Workload = {
  needsNoDisk: true,
  async run({ scratch, rounds }): Promise<void> {
    for (const references of [SHORT, 10 * SHORT]) writeTrace(join(scratch, `trace-${references}`), references);
    for (const [policy, target] of Object.entries(TARGETS)) {
      const timed = (references: number) => async (): Promise<number> => {
        const started = performance.now();
        const trace = join(scratch, `trace-${references}`);
        sh(
          '"$@" --cache-blocks 20000 --fetch-time 5 --json 2>/dev/null',
          PREFETCHD,
          "simulate",
          trace,
          "--policy",
          policy,
        );
        return performance.now() - started;
      };
      const ms = await interleave(`simulate --policy ${policy}, with start-up and reading`, rounds, {
        short: timed(SHORT),
        "ten times as long": timed(10 * SHORT),
      });
      report(
        "references a second",
        (1000 * 10 * SHORT) / ms["ten times as long"],
        target === undefined ? undefined : { atLeast: target },
      );
      report("times the short trace's time", ms["ten times as long"] / ms.short, { atMost: 12 });
    }
  },
};
