// Four experiments from Andrew Tomkins' thesis (1997), rebuilt on the simulator. Times are in seconds.
import type { Block } from "../../src/cache/block-table";
import type { ManagerOptions } from "../../src/cache/manager";
import { CostBenefit } from "../../src/cache/policies/cost-benefit";
import { createPolicy } from "../../src/cache/policies/create";
import type { PolicyName } from "../../src/cache/policies/names";
import { Disclosure } from "../../src/sim/live/disclosure";
import { Managed } from "../../src/sim/live/managed";
import type { DiskRequest } from "../../src/sim/machine/disk";
import { Machine } from "../../src/sim/machine/machine";
import type { MachineModel } from "../../src/sim/machine/model";
import { TraceBuilder } from "../../src/sim/trace/builder";
import { seededRandom } from "../measure";

const BLOCK_BYTES = 8192;
const BUFFERS = 1280;
/** His HP 97560, without its read-ahead buffer. The processor's times are those of his TIP2. */
const MACHINE: MachineModel = {
  unitUs: 1e6,
  isUnitTime: false,
  disks: 1,
  latencyUs: 15_000,
  channels: 1,
  bytesPerUs: 2.2,
  arm: { nearUs: 3240, farUs: 23_500, rotationUs: 15_000, capacityBytes: 1.3e9 },
  queueDepth: 16,
  driverUs: 500,
  hitUs: 243,
};

interface Program {
  blocks: number[];
  computeUs: number | (() => number);
  /** It hints this many at a time, just before it reads the first of them. */
  batch?: number;
}

export interface Outcome {
  elapsed: number;
  driver: number;
  /** On one disk, how long it had work. */
  busy: number;
  /** By program. */
  fetches: number[];
}

const times = <Value>(count: number, value: (index: number) => Value): Value[] =>
  Array.from({ length: count }, (_, index) => value(index));
const loop = (start: number, length: number, passes: number, stride = 1): number[] =>
  times(length * passes, (index) => start + stride * (index % length));

/** Each program has 50,000 blocks of the disks to itself. */
const REGION = 50_000;

function run(
  programs: Program[],
  policy: PolicyName | ManagerOptions["policy"],
  capacity: number,
  change: Partial<MachineModel> = {},
): Outcome {
  const builder = new TraceBuilder();
  for (const _ of programs) builder.addProcess();
  for (let at = 0; programs.some(({ blocks }) => at < blocks.length); at++) {
    for (const [process, { blocks, computeUs, batch }] of programs.entries()) {
      if (at >= blocks.length) continue;
      const hinted = batch !== undefined && at % batch === 0 ? blocks.slice(at, at + batch) : [];
      for (const block of hinted) builder.hintBlock(process, 0, process * REGION + block, BLOCK_BYTES);
      builder.block(process, 0, process * REGION + blocks[at], BLOCK_BYTES);
      builder.compute(typeof computeUs === "number" ? computeUs : computeUs());
    }
  }
  const trace = builder.finish();
  const fetches = programs.map(() => 0);
  const machine = new (class extends Machine {
    override fetch(block: number, urgent: boolean): void {
      fetches[Math.floor(trace.position[block] / BLOCK_BYTES / REGION)]++;
      super.fetch(block, urgent);
    }
  })(trace, { ...MACHINE, ...change });
  const create: ManagerOptions["policy"] = typeof policy === "string" ? (cache) => createPolicy(policy, cache) : policy;
  let [busyUs, lastDoneUs] = [0, 0];
  const tally = machine.run(
    new (class extends Managed {
      override arrived(request: DiskRequest): void {
        busyUs += request.doneAtUs - Math.max(lastDoneUs, request.issuedAtUs);
        lastDoneUs = request.doneAtUs;
        super.arrived(request);
      }
    })(machine, { capacity, preload: 0 }, create, (cache) => new Disclosure(cache, trace.hints ?? new Map())),
  );
  return { elapsed: machine.nowUs / 1e6, driver: tally.driverUs / 1e6, busy: busyUs / 1e6, fetches };
}

/** 4.7.1: the share of an unhinted loop of 500 blocks that hits, after its first pass, beside a fast hinted stream. */
export function loopBesideStream(policy: PolicyName, buffers: number): number {
  const passes = 20;
  // XDS cuts slices through a volume, and so reads short runs of blocks far apart.
  const slices = times(45_000, (index) => (((index >> 1) * 38) % (REGION - 2)) + (index & 1));
  const stream = { blocks: slices, computeUs: 700, batch: slices.length };
  const { fetches } = run([{ blocks: loop(0, 500, passes), computeUs: 10_000 }, stream], policy, buffers);
  return 1 - (fetches[0] - 500) / (500 * (passes - 1));
}

/** 5.2.1: DAVIDSON, a hinted loop over 2,089 blocks. */
export function hintedLoop(policy: PolicyName, disks: number, passes = 51): Outcome {
  return run([{ blocks: loop(0, 2089, passes), computeUs: 750, batch: 2089 * passes }], policy, BUFFERS, { disks });
}

/** What 6.4.1 leaves open, and the stride, which sets the cost of rereading the loop. */
export interface StridedSetup {
  /** The random reader's mean compute time, exponentially distributed. */
  thinkUs: number;
  /** Whether the random reader's blocks start where the loop's end, or 400 MB further on. */
  isAdjacent: boolean;
  stride: number;
}

/** His other background loads compute for 15 ms between reads (6.3.1), and 14,000 times that is his "210-second" trace. */
export const AS_DESCRIBED: StridedSetup = { thinkUs: 15_000, isAdjacent: true, stride: 4 };

/** 6.4.1: a strided hinted loop, beside random reads of which a tenth repeat the one 1,200 before. */
export function stridedBesideRandom(policy: PolicyName, randomReads: number, setup = AS_DESCRIBED): Outcome {
  const { thinkUs, isAdjacent, stride } = setup;
  const random = seededRandom(1);
  const blocks: number[] = [];
  for (let at = 0; at < randomReads; at++)
    blocks.push(at >= 1200 && random() < 0.1 ? blocks[at - 1200] : Math.floor(random() * REGION));
  return run(
    [
      { blocks: loop(isAdjacent ? REGION - 1000 * stride : 0, 1000, 60, stride), computeUs: 1000, batch: 60_000 },
      { blocks, computeUs: () => -thinkUs * Math.log(random()) },
    ],
    policy,
    BUFFERS,
  );
}

const POST_HINT_RULES: Record<PostHintRule, typeof CostBenefit> = {
  estimator: CostBenefit,
  "evict first": class extends CostBenefit {
    override accessed(block: Block, hinted: boolean): void {
      this.postHint.remove(block);
      super.accessed(block, hinted);
    }
  },
  "join the LRU queue": class extends CostBenefit {
    override abandoned(block: Block): void {
      this.enqueue(this.lru, block);
    }
  },
};
export type PostHintRule = "estimator" | "evict first" | "join the LRU queue";
export const POST_HINT_RULE_NAMES = Object.keys(POST_HINT_RULES) as PostHintRule[];

/** 6.4.2: a loop of 1,000 blocks beside a scan of 15,000, with hints from one of them. */
export function postHint(rule: PostHintRule, hinting: "scan" | "loop"): Outcome {
  const looping = { blocks: loop(0, 1000, 15), computeUs: 1000, batch: hinting === "loop" ? 1000 : undefined };
  const scanning = { blocks: loop(0, 15_000, 1), computeUs: 1000, batch: hinting === "scan" ? 15_000 : undefined };
  return run([looping, scanning], (cache) => new POST_HINT_RULES[rule](cache, "tiptoe"), BUFFERS);
}
