import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { WORKLOADS } from "./catalog";
import { type Choice, parseNames, SIDES } from "./choice";
import { onExit, releasingAfter } from "./cleanup";
import { DISK_NAMES, type DiskKind, Disks } from "./disk/disks";
import type { Workload } from "./measure";
import { drawRatios } from "./ratios";
import { makeOpenFolder, sh } from "./shell";
import { TREES } from "./trees";
import { hold } from "./workloads/hold";

const DEFAULT_ROUNDS = 5;
const FLAGS = {
  rounds: { type: "string" },
  disk: { type: "string" },
  tree: { type: "string" },
  side: { type: "string" },
  job: { type: "string" },
  chart: { type: "string" },
  hold: { type: "boolean" },
} as const;

function checkMachine(chosen: Workload[]): void {
  if (chosen.every(({ needsNoDisk }) => needsNoDisk)) return;
  if (process.geteuid?.() !== 0) throw new Error("the benchmark makes loop devices, so it needs root");
  const missing = sh(`
    for tool in ${chosen.flatMap(({ tools = [] }) => tools).join(" ")} vmtouch git /usr/bin/python3 cc pkg-config losetup mkfs.ext4; do command -v $tool >/dev/null || echo $tool; done
    pkg-config --exists fuse3 2>/dev/null || echo libfuse3`);
  if (missing === "") return;
  throw new Error(
    `not found: ${missing.split("\n").join(", ")}. Try: apt install vmtouch fio preload strace libfuse3-dev fuse3 pkg-config e2fsprogs`,
  );
}

function parseChoice(values: Partial<Record<"rounds" | "disk" | "tree" | "side" | "job", string>>): Choice {
  if (values.rounds !== undefined && !/^[1-9]\d*$/.test(values.rounds)) {
    throw new Error("--rounds must be a whole number from 1");
  }
  return {
    rounds: values.rounds === undefined ? undefined : Number(values.rounds),
    disks: parseNames("disk", values.disk, Object.keys(DISK_NAMES) as DiskKind[]),
    trees: parseNames("tree", values.tree, TREES),
    sides: parseNames("side", values.side, SIDES),
    jobs: values.job === undefined ? undefined : new RegExp(values.job, "i"),
  };
}

function makeScratch(): string {
  const scratch = makeOpenFolder(join(tmpdir(), "prefetchd-bench-"));
  onExit(() => sh('rm -rf --one-file-system "$1"', scratch));
  return scratch;
}

/** Each workload has disks of its own, so its figures do not depend on which others were chosen. */
function runWorkload(workload: Workload, choice: Choice): Promise<void> {
  return releasingAfter(async () => {
    const scratch = makeScratch();
    const contents = makeOpenFolder(join(scratch, "contents-"));
    workload.prepare?.(contents, choice);
    // Otherwise the kernel writes these files back in the middle of a measurement.
    sh('sync --file-system "$1"', contents);
    const rounds = choice.rounds ?? DEFAULT_ROUNDS;
    await workload.run({ scratch, flags: [], rounds, choice, disks: new Disks(scratch, contents) });
  });
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({ options: FLAGS, allowPositionals: true });
  const choice = parseChoice(values);
  if (values.hold) {
    checkMachine([hold]);
    return runWorkload(hold, choice);
  }
  const known = Object.keys(WORKLOADS);
  const names = parseNames("workload", positionals.join(",") || undefined, known) ?? known;
  checkMachine(names.map((name) => WORKLOADS[name]));
  console.log(`Medians of interleaved rounds, with the range. Node ${process.version}, Linux ${sh("uname -r")}.`);
  for (const name of names) {
    console.log(`\n== ${name}`);
    await runWorkload(WORKLOADS[name], choice);
  }
  if (values.chart !== undefined) drawRatios(makeScratch(), values.chart);
}

main().then(
  () => process.exit(0),
  (error: Error) => {
    console.error(`bench: ${error.message}`);
    process.exit(1);
  },
);
