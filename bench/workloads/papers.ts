import { POLICY_NAMES } from "../../src/cache/policies/names";
import { report, type Workload } from "../measure";
import { hintedLoop, loopBesideStream, POST_HINT_RULE_NAMES, postHint, stridedBesideRandom } from "../papers/tomkins";

function line(name: string, values: (string | number)[]): void {
  console.log(
    `  ${name.padEnd(28)}${values.map((value) => String(typeof value === "number" ? Math.round(value) : value).padStart(8)).join("")}`,
  );
}

/** On a virtual clock, so every run gives the same figures. */
export const papers: Workload = {
  needsNoDisk: true,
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

    console.log("\n6.4.1: a strided hinted loop beside random reads");
    for (const reads of [6000, 8000, 10_000, 12_000, 14_000]) {
      const [tiptoe, tip2] = [stridedBesideRandom("tiptoe", reads), stridedBesideRandom("tip2", reads)];
      report(`${reads} random reads: % longer under TIP2`, 100 * (tip2.elapsed / tiptoe.elapsed - 1));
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
