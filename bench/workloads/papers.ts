import { POLICY_NAMES } from "../../src/cache/policies/names";
import { percentOver, type Workload } from "../measure";
import {
  AS_DESCRIBED,
  hintedLoop,
  loopBesideStream,
  POST_HINT_RULE_NAMES,
  postHint,
  type StridedSetup,
  stridedBesideRandom,
} from "../papers/tomkins";

const STRIDED_SETUPS: Record<string, StridedSetup> = {
  "1 ms of compute, data apart": { ...AS_DESCRIBED, thinkUs: 1000, isAdjacent: false },
  "15 ms of compute, data apart": { ...AS_DESCRIBED, isAdjacent: false },
  "15 ms of compute, data adjacent": AS_DESCRIBED,
  "no stride, data apart": { ...AS_DESCRIBED, isAdjacent: false, stride: 1 },
  "no stride, data adjacent": { ...AS_DESCRIBED, stride: 1 },
};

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

    const lengths = [4000, 6000, 10_000, 14_000];
    console.log("\n6.4.1: a strided hinted loop beside random reads, in %");
    line("random reads", lengths);
    for (const [name, setup] of Object.entries(STRIDED_SETUPS)) {
      const pairs = lengths.map((reads) => ({
        tip2: stridedBesideRandom("tip2", reads, setup),
        tiptoe: stridedBesideRandom("tiptoe", reads, setup),
      }));
      console.log(`  ${name}`);
      line(
        "  TIP2 takes longer by",
        pairs.map(({ tip2, tiptoe }) => percentOver(tip2.elapsed, tiptoe.elapsed)),
      );
      line(
        "  and more disk time by",
        pairs.map(({ tip2, tiptoe }) => percentOver(tip2.busy, tiptoe.busy)),
      );
      line(
        "  TIPTOE's disk is busy",
        pairs.map(({ tiptoe }) => (100 * tiptoe.busy) / tiptoe.elapsed),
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
