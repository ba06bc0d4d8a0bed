import { POLICY_NAMES, type PolicyName } from "../../src/cache/policies/names";
import type { Workload } from "../measure";
import {
  hintedLoop,
  loopBesideStream,
  POST_HINT_RULE_NAMES,
  postHint,
  QUICKER_DISK,
  stridedBesideRandom,
} from "../papers/tomkins";

function line(name: string, values: (string | number)[]): void {
  console.log(
    `  ${name.padEnd(28)}${values.map((value) => String(typeof value === "number" ? Math.round(value) : value).padStart(8)).join("")}`,
  );
}

/** On a virtual clock, so every run gives the same figures. */
export const papers: Workload = {
  needsNoDisk: true,
  printsOnly: true,
  async run(): Promise<void> {
    const sizes = [500, 550, 700, 900, 1100, 1300, 1500, 2000, 3000];
    console.log("\n4.7.1: % of an unhinted loop that hits, beside a hinted stream");
    line("buffers", sizes);
    for (const policy of POLICY_NAMES)
      line(
        policy,
        sizes.map((size) => 100 * loopBesideStream(policy, size)),
      );

    const arrays = [1, 2, 3, 4, 10];
    console.log("\n5.2.1: a hinted loop, in seconds");
    line("disks", arrays);
    for (const policy of POLICY_NAMES) {
      const outcomes = arrays.map((disks) => hintedLoop(policy, disks));
      line(
        policy,
        outcomes.map(({ elapsed }) => elapsed),
      );
      line(
        "  of which driver",
        outcomes.map(({ driver }) => driver),
      );
    }

    const lengths = [6000, 8000, 10_000, 12_000, 14_000];
    console.log("\n6.4.1: % longer under TIP2, for a strided hinted loop beside random reads");
    line("random reads", lengths);
    for (const [name, disk] of Object.entries({ "his drive": {}, "10 ms a random read": QUICKER_DISK })) {
      const elapsed = (policy: PolicyName, reads: number): number => stridedBesideRandom(policy, reads, disk).elapsed;
      line(
        name,
        lengths.map((reads) => 100 * (elapsed("tip2", reads) / elapsed("tiptoe", reads) - 1)),
      );
    }

    console.log("\n6.4.2: fetches, by what is done with a block after its last hint");
    line("the hinting program", ["scan", "loop"]);
    for (const rule of POST_HINT_RULE_NAMES) {
      line(
        rule,
        (["scan", "loop"] as const).map((hinting) => postHint(rule, hinting).fetches.reduce((a, b) => a + b)),
      );
    }
  },
};
