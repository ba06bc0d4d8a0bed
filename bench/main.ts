import { mkdirSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { onExit } from "./cleanup";
import { Disk, makeMountFolder } from "./disk/disk";
import type { Bench, Workload } from "./measure";
import { drawRatios } from "./ratios";
import { sh } from "./shell";
import { adapt, settings } from "./workloads/adapt";
import { beside } from "./workloads/beside";
import { crowd } from "./workloads/crowd";
import { decisions } from "./workloads/decisions";
import { epoch } from "./workloads/epoch";
import { floor } from "./workloads/floor";
import { foreground } from "./workloads/foreground";
import { harm } from "./workloads/harm";
import { largeModel } from "./workloads/large-model";
import { learned } from "./workloads/learned";
import { loop } from "./workloads/loop";
import { manyHints } from "./workloads/many-hints";
import { mixed } from "./workloads/mixed";
import { papers } from "./workloads/papers";
import { predicted } from "./workloads/predicted";
import { randomReads } from "./workloads/random-reads";
import { scan, window } from "./workloads/scan";
import { simulatorSpeed } from "./workloads/simulator-speed";
import { soak } from "./workloads/soak";
import { socketReads } from "./workloads/socket-reads";
import { warm } from "./workloads/warm";

const WORKLOADS: Record<string, Workload> = {
  scan,
  window,
  warm,
  random: randomReads,
  hints: manyHints,
  decisions,
  loop,
  beside,
  epoch,
  socket: socketReads,
  learned,
  adapt,
  settings,
  harm,
  floor,
  foreground,
  crowd,
  soak,
  model: largeModel,
  papers,
  predicted,
  mixed,
  simulator: simulatorSpeed,
};
const SLOW_LATENCY_US = 1000;

function checkMachine(chosen: Workload[]): void {
  if (process.geteuid?.() !== 0) throw new Error("the benchmark makes loop devices, so it needs root");
  const missing = sh(`
    for tool in ${chosen.flatMap(({ tools = [] }) => tools).join(" ")} vmtouch git /usr/bin/python3 cc pkg-config losetup mkfs.ext4; do command -v $tool >/dev/null || echo $tool; done
    pkg-config --exists fuse3 2>/dev/null || echo libfuse3`);
  if (missing === "") return;
  throw new Error(
    `not found: ${missing.split("\n").join(", ")}. Try: apt install vmtouch fio preload libfuse3-dev fuse3 pkg-config e2fsprogs`,
  );
}

async function makeDisks(scratch: string, chosen: Workload[]): Promise<Pick<Bench, "mounts" | "slow" | "fast">> {
  checkMachine(chosen);
  const contents = join(scratch, "contents");
  mkdirSync(contents);
  for (const workload of chosen) workload.prepare?.(contents);
  const mounts = makeMountFolder(join(scratch, "mounts"));
  const slow = await Disk.create("1 ms disk", join(scratch, "slow"), join(mounts, "slow"), contents, SLOW_LATENCY_US);
  const fast = await Disk.create("fast disk", join(scratch, "fast"), join(mounts, "fast"), contents, 0);
  sh('rm -rf "$1"', contents);
  return { mounts, slow, fast };
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    options: { rounds: { type: "string", default: "5" }, chart: { type: "string" } },
    allowPositionals: true,
  });
  const rounds = Number(values.rounds);
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error("--rounds must be a whole number from 1");
  const chosen = (positionals.length > 0 ? positionals : Object.keys(WORKLOADS)).map((name) => {
    if (!Object.hasOwn(WORKLOADS, name))
      throw new Error(`no workload "${name}"; use ${Object.keys(WORKLOADS).join(", ")}`);
    return WORKLOADS[name];
  });
  const scratch = mkdtempSync(join(tmpdir(), "prefetchd-bench-"));
  onExit(() => sh('rm -rf --one-file-system "$1"', scratch));
  const disks: Partial<Bench> = chosen.every(({ needsNoDisk }) => needsNoDisk) ? {} : await makeDisks(scratch, chosen);
  console.log(
    `Medians of ${rounds} interleaved rounds, with the range. Node ${process.version}, Linux ${sh("uname -r")}.`,
  );
  for (const workload of chosen) await workload.run({ scratch, flags: [], rounds, ...disks } as Bench);
  if (values.chart !== undefined) drawRatios(scratch, values.chart);
}

main().then(
  () => process.exit(0),
  (error: Error) => {
    console.error(`bench: ${error.message}`);
    process.exit(1);
  },
);
