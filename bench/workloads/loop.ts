import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { chosenSides } from "../choice";
import { PREFETCHD } from "../command";
import { Daemon, HINTS_ONLY } from "../daemon";
import type { Disk } from "../disk/disk";
import { streamingMs } from "../fio";
import { type Bench, interleave, median, report, type Workload } from "../measure";
import { capMemory } from "../memory-cap";
import { reportRatio } from "../ratios";
import { sh } from "../shell";

const MIB = 2 ** 20;
const CACHE_MIB = 512;
/** With a much smaller cache, this loop would fit under the cap, and the kernel would read it only once. */
const LOOP_MIB = 1.5 * CACHE_MIB;
/** The cache, the daemon's allowance and the reader. The kernel alone may use it all for page cache. */
const CAP_MIB = CACHE_MIB + 120 + 88;
const PASSES = 8;
const OPTIMAL_MIB = LOOP_MIB + (PASSES - 1) * (LOOP_MIB - CACHE_MIB);
const READER = join(__dirname, "loop-reader.js");
const SHAPES = { "loop-one": "one file", "loop-many": "files of 256 KiB" };

interface Loop {
  disk: Disk;
  folder: keyof typeof SHAPES;
  rounds: number;
  hasFloor: boolean;
}

async function measure(bench: Bench, { disk, folder, rounds, hasFloor }: Loop): Promise<void> {
  const { launcher } = capMemory(folder, CAP_MIB * MIB);
  const paths = readdirSync(join(disk.mount, folder)).map((name) => join(disk.mount, folder, name));
  const mibRead: Record<string, number[]> = { kernel: [], shared: [], private: [] };
  const checksums = new Set<string>();
  let peakMib = 0;
  const side = (how: string) => async (): Promise<number> => {
    disk.makeCold();
    const flags = [...HINTS_ONLY, "--cache-size", `${CACHE_MIB}M`];
    const daemon = how === "kernel" ? undefined : await Daemon.start({ ...bench, launcher }, ...flags);
    const before = disk.bytesRead();
    const reader = [process.execPath, READER, how, daemon?.socket ?? "", String(PASSES)];
    const { stdout } = await promisify(execFile)(launcher[0], [...launcher.slice(1), ...reader, ...paths]);
    mibRead[how].push((disk.bytesRead() - before) / MIB);
    if (how === "private") peakMib = Math.max(peakMib, (daemon as Daemon).memoryBytes("VmHWM") / MIB);
    await daemon?.stop();
    const [ms, checksum] = stdout.trim().split(" ");
    if (checksums.add(checksum).size > 1) throw new Error(`the ${how} side read other bytes`);
    return Number(ms);
  };
  const warm = async (): Promise<number> => {
    disk.makeCold();
    sh('"$1" warm -q "$2"', PREFETCHD, join(disk.mount, folder));
    const { stdout } = await promisify(execFile)(process.execPath, [READER, "kernel", "", String(PASSES), ...paths]);
    return Number.parseFloat(stdout);
  };
  const sides = chosenSides(bench.choice, {
    kernel: side("kernel"),
    shared: side("shared"),
    private: side("private"),
    warm: hasFloor ? warm : undefined,
    fio: hasFloor ? async () => streamingMs(disk, OPTIMAL_MIB * MIB) : undefined,
  });
  const title = `${LOOP_MIB} MiB in ${SHAPES[folder]}, ${disk.name}`;
  const ms = await interleave(title, rounds, sides, { onceIfSlow: ["kernel"] });
  if (hasFloor) reportRatio(`Loop over ${SHAPES[folder]}`, { ...ms, prefetchd: ms.shared });
  report("kernel: bytes over the optimum", median(mibRead.kernel) / OPTIMAL_MIB);
  for (const store of ["shared", "private"] as const) {
    report(`${store}: bytes over the optimum`, median(mibRead[store]) / OPTIMAL_MIB, { atMost: 1.15 });
    report(`${store}: times as fast as the kernel`, ms.kernel / ms[store], { atLeast: 2 });
  }
  report("private: peak MiB above the budget", peakMib - CACHE_MIB, { atMost: 120 });
}

function writeLoopFile(contents: string): void {
  sh('cd "$1"; mkdir loop-one; head -c "$2"M /dev/urandom > loop-one/file', contents, String(LOOP_MIB));
}

export const loop: Workload = {
  tools: ["fio"],
  prepare(contents): void {
    writeLoopFile(contents);
    sh('cd "$1"; mkdir loop-many; split -a 4 -b 256K loop-one/file loop-many/', contents);
  },
  async run(bench): Promise<void> {
    const { disks, rounds } = bench;
    for (const folder of ["loop-one", "loop-many"] as const) {
      await measure(bench, { disk: disks.slow, folder, rounds, hasFloor: true });
    }
  },
};

/** Where bytes are metered, time follows the bytes read, so one round tells as much as five. */
export const meteredLoop: Workload = {
  prepare: writeLoopFile,
  run: (bench) =>
    measure(bench, {
      disk: bench.disks.device("metered"),
      folder: "loop-one",
      rounds: bench.choice.rounds ?? 1,
      hasFloor: false,
    }),
};
