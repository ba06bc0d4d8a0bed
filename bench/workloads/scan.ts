import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Daemon, PREFETCHD } from "../daemon";
import type { Disk } from "../disk/disk";
import { type Bench, interleave, report, type Workload } from "../measure";
import { sh, timed } from "../shell";

const TREE = process.env.BENCH_TREE ?? "/usr/include";
/** A daemon that watched would learn the other sides' scans, and speed them up too. */
export const HINTS_ONLY = ["--observer", "off"];
const LEAST_FILES = 5000;
export const GREP = 'xargs -d "\\n" -a "$LIST" grep -c define > "$LIST.out"';
export const RUN = `"$PREFETCHD" run --socket "$SOCKET" --files "$LIST" -- ${GREP}`;
const VMTOUCH_BEFORE = `vmtouch -qt -b "$LIST" 2>/dev/null; ${GREP}`;
const VMTOUCH_BESIDE = `xargs -d "\\n" -a "$LIST" -P64 -n128 vmtouch -qt 2>/dev/null & ${GREP}`;

/** Times scripts that scan one disk's tree, and holds each to the output of the first. */
export class Scanner {
  readonly list: string;
  private expected: string | undefined;

  constructor(
    private readonly disk: Disk,
    scratch: string,
  ) {
    this.list = join(scratch, "list");
    sh('find "$1" -type f > "$2"', join(disk.mount, "tree"), this.list);
  }

  async warm(script: string, socket = ""): Promise<number> {
    // xargs exits with 123 when one of its greps found nothing.
    const ms = await timed(`${script} || [ $? = 123 ]`, { PREFETCHD, LIST: this.list, SOCKET: socket });
    const output = readFileSync(`${this.list}.out`, "latin1");
    this.expected ??= output;
    if (output !== this.expected) throw new Error(`a different result from: ${script}`);
    return ms;
  }

  cold(script: string, socket = ""): Promise<number> {
    this.disk.makeCold();
    return this.warm(script, socket);
  }
}

async function scanCold(bench: Bench, disk: Disk, daemon: Daemon): Promise<void> {
  const scanner = new Scanner(disk, bench.scratch);
  const files = sh('wc -l < "$1"', scanner.list);
  const ms = await interleave(`grep over ${files} files, ${disk.name}, cold`, bench.rounds, {
    "kernel alone": () => scanner.cold(GREP),
    "vmtouch before": () => scanner.cold(VMTOUCH_BEFORE),
    "64 vmtouch beside": () => scanner.cold(VMTOUCH_BESIDE),
    prefetchd: () => scanner.cold(RUN, daemon.socket),
    "prefetchd, no daemon": () => scanner.cold(RUN, join(bench.scratch, "no-socket")),
  });
  const slow = disk === bench.slow;
  const bestPeer = Math.min(ms["vmtouch before"], ms["64 vmtouch beside"]);
  report("times the kernel alone", ms["kernel alone"] / ms.prefetchd, { atLeast: slow ? 12 : 1.4 });
  report("times the best peer", bestPeer / ms.prefetchd, slow ? { atLeast: 2 } : undefined);
}

async function scanWarm(bench: Bench, daemon: Daemon): Promise<void> {
  const scanner = new Scanner(bench.fast, bench.scratch);
  await scanner.warm(GREP);
  const ms = await interleave("the same, already cached", 3 * bench.rounds, {
    "kernel alone": () => scanner.warm(GREP),
    prefetchd: () => scanner.warm(RUN, daemon.socket),
    "prefetchd, no daemon": () => scanner.warm(RUN, join(bench.scratch, "no-socket")),
    "an empty Node script": () => timed("node -e 0", {}),
  });
  report("ms added", ms.prefetchd - ms["kernel alone"], { atMost: 150 });
}

function prepare(contents: string): void {
  sh('[ -e "$2" ] || cp -a "$1/." "$2"', TREE, join(contents, "tree"));
  const files = Number(sh('find "$1" -type f | wc -l', join(contents, "tree")));
  if (files < LEAST_FILES)
    throw new Error(`${TREE} has ${files} files; set BENCH_TREE to a tree of ${LEAST_FILES} or more`);
}

export const scan: Workload = {
  prepare,
  async run(bench): Promise<void> {
    const daemon = await Daemon.start(bench, ...HINTS_ONLY);
    await scanCold(bench, bench.slow, daemon);
    await scanCold(bench, bench.fast, daemon);
    await scanWarm(bench, daemon);
    await daemon.stop();
  },
};

/** The same scan with a budget of a tenth of the tree. */
export const window: Workload = {
  prepare,
  async run(bench): Promise<void> {
    const { slow, scratch, rounds } = bench;
    const scanner = new Scanner(slow, scratch);
    const treeKiB = Number.parseInt(sh('du -sk "$1"', join(slow.mount, "tree")), 10);
    const small = await Daemon.start(bench, ...HINTS_ONLY, "--cache-size", `${Math.floor(treeKiB / 10)}K`);
    const ample = await Daemon.start(bench, ...HINTS_ONLY);
    const ms = await interleave(`grep over a tree ten times the budget, ${slow.name}, cold`, rounds, {
      "ample budget": () => scanner.cold(RUN, ample.socket),
      "a tenth of the tree": () => scanner.cold(RUN, small.socket),
    });
    const { prefetch } = await small.status();
    report("times the time with an ample budget", ms["a tenth of the tree"] / ms["ample budget"]);
    report("% of prefetched bytes wasted", (100 * prefetch.wastedBytes) / prefetch.issuedBytes);
    await Promise.all([small.stop(), ample.stop()]);
  },
};
