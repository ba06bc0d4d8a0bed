import { join } from "node:path";
import { Daemon, HINTS_ONLY } from "../daemon";
import { FULL_DEPTH, fio, scatteredReads } from "../fio";
import { type Bench, compare, heading, median, report, type Workload } from "../measure";
import { recordWhile, simulateFile } from "../recording";
import { copyTree } from "../trees";
import { randomRanges, readAll, writeLargeFile } from "./random-reads";
import { GREP, RUN, Scanner } from "./scanner";

/** The disk as fio sees it. Nothing comes from the runs that are to be predicted. */
function describeDisk({ disks: { slow }, rounds }: Bench): string {
  const typical = (measure: () => number): number => median(Array.from({ length: rounds }, measure));
  const latencyUs = 1e6 / typical(() => scatteredReads(slow, 300, 4096, 1).readsPerSecond);
  const readsPerSecond = typical(() => scatteredReads(slow, 8000, 4096, FULL_DEPTH).readsPerSecond);
  const sequential = { rw: "read", bs: "128k", iodepth: FULL_DEPTH };
  const bandwidth = typical(() => fio(join(slow.mount, "large"), sequential).bytesPerSecond);
  const channels = Math.round((readsPerSecond * latencyUs) / 1e6);
  return `--latency ${Math.round(latencyUs)}us --channels ${channels} --bandwidth ${Math.round(bandwidth / 2 ** 20)}M`;
}

async function checkPrediction(
  bench: Bench,
  title: string,
  trace: string,
  disk: string,
  sides: Record<"lru-demand" | "tiptoe", () => Promise<number>>,
): Promise<void> {
  const ms = await compare(`${title}, measured`, bench.rounds, sides);
  for (const { policy, elapsed, compute } of simulateFile(
    trace,
    `${disk} --cache-size 1G --policy lru-demand,tiptoe`,
  )) {
    heading(`${title}, ${policy}`, bench.rounds);
    report("predicted ms", 1000 * elapsed);
    report("of which compute", 1000 * compute);
    const ratio = (1000 * elapsed) / ms[policy as keyof typeof ms];
    report("predicted over measured", ratio, ratio < 1 ? { atLeast: 0.8 } : { atMost: 1.2 });
  }
}

export const predicted: Workload = {
  tools: ["fio"],
  prepare(contents): void {
    copyTree("headers", contents);
    writeLargeFile(contents);
  },

  async run(bench): Promise<void> {
    const { slow } = bench.disks;
    const disk = describeDisk(bench);
    console.log(`\nThe simulator against the ${slow.name}, given ${disk}`);
    const daemon = await Daemon.start(bench, ...HINTS_ONLY);

    const scanner = new Scanner(slow, bench.scratch);
    await scanner.cold(RUN, daemon.socket);
    const scanned = await recordWhile(bench, daemon.socket, () => scanner.warm(RUN, daemon.socket));
    await checkPrediction(bench, "The scan", scanned, disk, {
      "lru-demand": () => scanner.cold(GREP),
      tiptoe: () => scanner.cold(RUN, daemon.socket),
    });

    const read = (through?: Daemon): Promise<number> => readAll(join(slow.mount, "large"), randomRanges(), through);
    const cold = (through?: Daemon) => (): Promise<number> => {
      slow.makeCold();
      return read(through);
    };
    await read(daemon);
    const wandered = await recordWhile(bench, daemon.socket, () => read(daemon));
    await checkPrediction(bench, "The random reads", wandered, disk, { "lru-demand": cold(), tiptoe: cold(daemon) });
    await daemon.stop();
  },
};
