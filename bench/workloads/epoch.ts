import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { connect } from "../../src/client";
import { Daemon } from "../daemon";
import { interleave, report, seededRandom, shuffled, type Workload } from "../measure";

const FILES = 20_000;
const FOLDERS = 100;
export const AT_ONCE = 64;

const nameOf = (index: number): string => `epoch/${index % FOLDERS}/${index}`;

export function shuffledEpoch(mount: string): string[] {
  return shuffled(
    Array.from({ length: FILES }, (_, index) => join(mount, nameOf(index))),
    4,
  );
}

export async function withWorkers(paths: string[], workers: number): Promise<number> {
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

export async function withIterator(paths: string[], socket: string, store: "shared" | "private"): Promise<number> {
  let bytes = 0;
  const client = await connect({ socket, store });
  for await (const { data } of client.readEach(paths)) bytes += data.length;
  client.close();
  return bytes;
}

export function writeEpoch(contents: string): void {
  const random = seededRandom(3);
  for (let index = 0; index < FILES; index++) {
    const path = join(contents, nameOf(index));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, randomBytes(1024 + Math.floor(15 * 1024 * random())));
  }
}

export const epoch: Workload = {
  prepare: writeEpoch,
  async run(bench): Promise<void> {
    const { slow } = bench.disks;
    const { rounds } = bench;
    const paths = shuffledEpoch(slow.mount);
    const daemon = await Daemon.start(bench, "--observer", "off", "--cache-size", "256M");
    const totals = new Set<number>();
    const cold = (read: () => Promise<number>) => async (): Promise<number> => {
      slow.makeCold();
      const started = performance.now();
      if (totals.add(await read()).size > 1) throw new Error("two sides read different amounts");
      return performance.now() - started;
    };
    const ms = await interleave(`A shuffled epoch over ${FILES} files of 1 to 16 KiB, ${slow.name}, cold`, rounds, {
      readFile: cold(() => withWorkers(paths, 1)),
      "64 readFile at once": cold(() => withWorkers(paths, AT_ONCE)),
      shared: cold(() => withIterator(paths, daemon.socket, "shared")),
      private: cold(() => withIterator(paths, daemon.socket, "private")),
      "the iterator with no daemon": cold(() => withIterator(paths, join(bench.scratch, "no-socket"), "shared")),
    });
    for (const store of ["shared", "private"] as const) {
      report(`${store}: times readFile`, ms.readFile / ms[store], { atLeast: 10 });
      report(`${store}: times 64 at once`, ms["64 readFile at once"] / ms[store]);
    }
    report("peak MiB above the budget", daemon.memoryBytes("VmHWM") / 2 ** 20 - 256, { atMost: 120 });
    await daemon.stop();
  },
};
