import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { connect } from "../../src/client";
import { chosenSides } from "../choice";
import { Daemon, HINTS_ONLY } from "../daemon";
import type { Disk } from "../disk/disk";
import { DISK_NAMES } from "../disk/disks";
import { streamingMs } from "../fio";
import { type Bench, compare, interleave, report, seededRandom, shuffled, type Workload } from "../measure";
import { reportRatio } from "../ratios";
import { allocatedBytes } from "../trees";

const FILES = 20_000;
const CACHE_MIB = 256;
const FOLDERS = 100;
const AT_ONCE = 64;

const nameOf = (index: number): string => `epoch/${index % FOLDERS}/${index}`;

function shuffledEpoch(mount: string): string[] {
  return shuffled(
    Array.from({ length: FILES }, (_, index) => join(mount, nameOf(index))),
    4,
  );
}

async function withWorkers(paths: string[], workers: number): Promise<number> {
  let bytes = 0;
  const rest = paths.values();
  const work = async (): Promise<void> => {
    for (const path of rest) {
      const { length } = await readFile(path);
      bytes += length;
    }
  };
  await Promise.all(Array.from({ length: workers }, work));
  return bytes;
}

async function withIterator(paths: string[], socket: string, store: "shared" | "private"): Promise<number> {
  let bytes = 0;
  const client = await connect({ socket, store });
  for await (const { data } of client.readEach(paths)) bytes += data.length;
  client.close();
  return bytes;
}

function writeEpoch(contents: string): void {
  const random = seededRandom(3);
  for (let index = 0; index < FILES; index++) {
    const path = join(contents, nameOf(index));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, randomBytes(1024 + Math.floor(15 * 1024 * random())));
  }
}

async function measure(bench: Bench, disk: Disk): Promise<void> {
  const paths = shuffledEpoch(disk.mount);
  const bytes = allocatedBytes(join(disk.mount, "epoch"));
  const daemon = await Daemon.start(bench, ...HINTS_ONLY, "--cache-size", `${CACHE_MIB}M`);
  const totals = new Set<number>();
  const timing = (read: () => Promise<number>) => async (): Promise<number> => {
    const started = performance.now();
    if (totals.add(await read()).size > 1) throw new Error("two sides read different amounts");
    return performance.now() - started;
  };
  const cold = (read: () => Promise<number>) => (): Promise<number> => {
    disk.makeCold();
    return read();
  };
  const ways = {
    "64 readFile": timing(() => withWorkers(paths, AT_ONCE)),
    shared: timing(() => withIterator(paths, daemon.socket, "shared")),
    private: timing(() => withIterator(paths, daemon.socket, "private")),
  };
  const sides = chosenSides(bench.choice, {
    kernel: cold(timing(() => withWorkers(paths, 1))),
    "64 readFile": cold(ways["64 readFile"]),
    shared: cold(ways.shared),
    private: cold(ways.private),
    "no-daemon": cold(timing(() => withIterator(paths, join(bench.scratch, "no-socket"), "shared"))),
    fio: async () => streamingMs(disk, bytes),
  });
  const onceIfSlow = ["kernel" as const, "64 readFile" as const, "no-daemon" as const];
  const ms = await interleave(`Shuffled epoch, ${disk.name}`, bench.rounds, sides, { onceIfSlow });
  await ways.shared();
  await ways.private();
  const warm = Math.min(...Object.values(await compare("The same, warm", bench.rounds, ways)));
  report("warm, the fastest way, ms", warm);
  const prefetchd = ms.shared;
  reportRatio("Shuffled epoch", { ...ms, prefetchd, warm }, disk.name === DISK_NAMES["1ms"]);
  report("private over the floor", ms.private / Math.max(warm, ms.fio), { atMost: 1.25 });
  report("peak MiB above the budget", daemon.memoryBytes("VmHWM") / 2 ** 20 - CACHE_MIB, { atMost: 120 });
  await daemon.stop();
}

export const epoch: Workload = {
  tools: ["fio"],
  prepare: writeEpoch,
  async run(bench): Promise<void> {
    for (const kind of bench.choice.disks ?? (["1ms", "fast"] as const)) await measure(bench, bench.disks.device(kind));
  },
};
