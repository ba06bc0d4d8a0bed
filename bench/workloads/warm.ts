import { join } from "node:path";
import { PREFETCHD } from "../command";
import { Daemon, HINTS_ONLY } from "../daemon";
import { FULL_DEPTH } from "../fio";
import { type Bench, interleave, report, type Workload } from "../measure";
import { sh, timed } from "../shell";
import { copyTree } from "../trees";

const LARGE_MIB = 2048;
const FIO = `fio --readonly --name=bench --filename="$TARGET" --rw=read --bs=128k --output=/dev/null`;

/** Every side is a whole command, and must leave all of `name` in memory unless it reads past the cache. */
function coldRun({ disks: { slow } }: Bench, name: string, script: string): () => Promise<number> {
  return async () => {
    const TARGET = join(slow.mount, name);
    slow.makeCold();
    const ms = await timed(script, { PREFETCHD, TARGET });
    // The kernel may take back a few clean pages at any moment.
    const percent = Number(/ ([\d.]+)%/.exec(sh('vmtouch -m 1000G "$1" 2>/dev/null', TARGET))?.[1]);
    if (!(percent >= 99) && !script.includes("--direct=1")) throw new Error(`only ${percent}% was read by: ${script}`);
    return ms;
  };
}

export const warm: Workload = {
  tools: ["fio"],
  prepare(contents): void {
    copyTree("headers", contents);
    sh('head -c "$1"M /dev/urandom > "$2"', String(LARGE_MIB), join(contents, "huge"));
  },

  async run(bench): Promise<void> {
    const { slow } = bench.disks;
    const { rounds } = bench;
    const tree = await interleave(`Warming a tree, ${slow.name}, walk included`, rounds, {
      "vmtouch -t": coldRun(bench, "headers", 'vmtouch -qt "$TARGET" 2>/dev/null'),
      "find, into 64 vmtouch -t": coldRun(
        bench,
        "headers",
        'find "$TARGET" -type f -print0 | xargs -0 -P64 -n128 vmtouch -qt',
      ),
      "prefetchd warm": coldRun(bench, "headers", '"$PREFETCHD" warm -q "$TARGET"'),
    });
    report("times vmtouch", tree["vmtouch -t"] / tree["prefetchd warm"], { atLeast: 8 });
    report("times 64 of them", tree["find, into 64 vmtouch -t"] / tree["prefetchd warm"], { atLeast: 1 });

    const file = await interleave(`Warming one file of ${LARGE_MIB} MiB, ${slow.name}`, rounds, {
      "fio, direct, at full depth": coldRun(
        bench,
        "huge",
        `${FIO} --ioengine=libaio --direct=1 --iodepth=${FULL_DEPTH}`,
      ),
      "fio, into the page cache": coldRun(bench, "huge", FIO),
      "vmtouch -t": coldRun(bench, "huge", 'vmtouch -qt -m 1000G "$TARGET"'),
      "prefetchd warm": coldRun(bench, "huge", '"$PREFETCHD" warm -q "$TARGET"'),
    });
    report("% of fio's direct throughput", (100 * file["fio, direct, at full depth"]) / file["prefetchd warm"], {
      atLeast: 90,
    });

    const daemon = await Daemon.start(bench, ...HINTS_ONLY);
    const start = await interleave("status", 5 * rounds, {
      "an empty Node script": () => timed("node -e 0", {}),
      status: () => timed('"$PREFETCHD" status --socket "$SOCKET" > /dev/null', { PREFETCHD, SOCKET: daemon.socket }),
    });
    report("ms", start.status, { atMost: Math.round(1.5 * start["an empty Node script"] + 30) });
    await daemon.stop();
  },
};
