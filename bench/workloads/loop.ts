import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { PREFETCHD } from "../command";
import { Daemon } from "../daemon";
import { FULL_DEPTH, fio } from "../fio";
import { type Bench, interleave, median, report, type Workload } from "../measure";
import { capMemory } from "../memory-cap";
import { reportRatio } from "../ratios";
import { sh } from "../shell";

const MIB = 2 ** 20;
const CACHE_MIB = 512;
const LOOP_MIB = 1.5 * CACHE_MIB;
/** The cache, the daemon's allowance and the reader. The kernel alone may use it all for page cache. */
const CAP_MIB = CACHE_MIB + 120 + 88;
const PASSES = 8;
const READER = join(__dirname, "loop-reader.js");
const OPTIMAL_MIB = LOOP_MIB + (PASSES - 1) * (LOOP_MIB - CACHE_MIB);
const SHAPES = { "one file": "loop-one", "files of 256 KiB": "loop-many" };

async function runShape(bench: Bench, launcher: string[], shape: string, folder: string): Promise<void> {
  const { slow } = bench.disks;
  const { rounds } = bench;
  const paths = readdirSync(join(slow.mount, folder)).map((name) => join(slow.mount, folder, name));
  const mibRead: Record<string, number[]> = { kernel: [], shared: [], private: [] };
  const checksums = new Set<string>();
  let peakMib = 0;
  const side = (how: string) => async (): Promise<number> => {
    slow.makeCold();
    const flags = ["--observer", "off", "--cache-size", `${CACHE_MIB}M`];
    const daemon = how === "kernel" ? undefined : await Daemon.start({ ...bench, launcher }, ...flags);
    const before = slow.bytesRead();
    const reader = [process.execPath, READER, how, daemon?.socket ?? "", String(PASSES)];
    const { stdout } = await promisify(execFile)(launcher[0], [...launcher.slice(1), ...reader, ...paths]);
    mibRead[how].push((slow.bytesRead() - before) / MIB);
    if (how === "private") peakMib = Math.max(peakMib, (daemon as Daemon).memoryBytes("VmHWM") / MIB);
    await daemon?.stop();
    const [ms, checksum] = stdout.trim().split(" ");
    if (checksums.add(checksum).size > 1) throw new Error(`the ${how} side read other bytes`);
    return Number(ms);
  };
  const warm = async (): Promise<number> => {
    slow.makeCold();
    sh('"$1" warm -q "$2"', PREFETCHD, join(slow.mount, folder));
    const { stdout } = await promisify(execFile)(process.execPath, [READER, "kernel", "", String(PASSES), ...paths]);
    return Number.parseFloat(stdout);
  };
  const sequential = { rw: "read", bs: "128k", iodepth: FULL_DEPTH };
  const title = `${PASSES} passes over ${LOOP_MIB} MiB in ${shape}, cache ${CACHE_MIB} MiB, cap ${CAP_MIB} MiB, ${slow.name}`;
  const ms = await interleave(title, rounds, {
    kernel: side("kernel"),
    shared: side("shared"),
    private: side("private"),
    "warm, with no cap": warm,
    "fio, the optimal bytes": async () =>
      fio(join(slow.mount, "loop-one/file"), { ...sequential, io_size: `${OPTIMAL_MIB}M` }).ms,
  });
  const floors = { warm: ms["warm, with no cap"], fio: ms["fio, the optimal bytes"] };
  reportRatio(`Loop over ${shape}`, { alone: ms.kernel, prefetchd: ms.shared, ...floors });
  report("kernel: bytes read over the optimum", median(mibRead.kernel) / OPTIMAL_MIB);
  for (const store of ["shared", "private"] as const) {
    report(`${store}: bytes read over the optimum`, median(mibRead[store]) / OPTIMAL_MIB, { atMost: 1.15 });
    report(`${store}: times the kernel`, ms.kernel / ms[store], { atLeast: 2 });
  }
  report("private: peak MiB above the budget", peakMib - CACHE_MIB, { atMost: 120 });
}

export const loop: Workload = {
  tools: ["fio"],
  prepare(contents): void {
    sh(
      'cd "$1"; mkdir loop-one loop-many; head -c "$2"M /dev/urandom > loop-one/file; split -a 4 -b 256K loop-one/file loop-many/',
      contents,
      String(LOOP_MIB),
    );
  },
  async run(bench): Promise<void> {
    const launcher = capMemory("loop", CAP_MIB * MIB);
    for (const [shape, folder] of Object.entries(SHAPES)) await runShape(bench, launcher, shape, folder);
  },
};
