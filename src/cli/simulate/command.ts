import { createReadStream, statSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { optionsFor } from "../../daemon/settings";
import { MODEL_SETTING_NAMES } from "../../predict/ppm/settings";
import { causeOf, PrefetchdError } from "../../protocol/errors";
import { printable } from "../../protocol/paths";
import { readTrace } from "../../sim/formats/read-trace";
import { inventHints } from "../../sim/live/disclosure";
import { type Result, type Setup, type SimulatedPolicy, simulate } from "../../sim/simulate";
import { sweepSizes } from "../../sim/sweep";
import type { Trace } from "../../sim/trace/trace";
import { type Command, print, warn } from "../command";
import { Progress } from "../terminal/progress";
import { size, table } from "../terminal/text";
import { HINT_FLAGS, parseOptions, type SimulateOptions, TIMED_FLAGS } from "./options";
import { reportPage } from "./page";
import { summarise } from "./text";

const VALUES = [
  "cache-blocks",
  "cache-size",
  "fetch-time",
  "preload",
  "seed",
  "format",
  "block-size",
  "open-size",
  "report",
];

export const command: Command = {
  summary: "replay a trace under any policy and cache size",
  help: `Usage: prefetchd simulate TRACE [OPTIONS]

Replays TRACE from a cold cache, and says which policy and how much memory would help. TRACE is from
"prefetchd record", block numbers, CSV, oracleGeneral, fatrace or strace -f; plain or gzipped; - is stdin.

  --policy A,B          or all. The daemon's: tiptoe, tip2, lru-sp-aggressive, lru-sp-forestall, ppm-chained
                        Textbook: lru-demand, opt-demand, lru-obl, opt-obl, lru-sensible, lru-throttled,
                        conservative, aggressive, fixed-horizon, forestall, reverse-aggressive, optimal
                        Whole files: lru-files, most-opened, ppm, ppm-partitioned
  --cache-blocks K,...  cache sizes in blocks
  --cache-size SIZE,... or in bytes (default: a sweep, up to what the trace reads)
  --preload N           start with the trace's first N distinct blocks, or "all" that fit
  --json                print an array of results
  --report FILE         write a page with charts

The unit-time model:
  --fetch-time F        a reference takes 1 and a fetch F, one at a time

Or else the timed one:
  --disk NAME           hdd, cloud (default) or nvme
  --disks N             stripe over 1 to 10
  --latency TIME, --channels N, --bandwidth SIZE, --queue-depth N
                        change the disk
  --driver-time TIME, --hit-time TIME, --compute-time TIME
                        processor time for a fetch, a cached read, and between reads

Hints (default: those that were recorded, or else every reference, at once):
  --hinted SHARE        the share of references that are hinted
  --hint-lead N         hints come only N references ahead
  --wrong-hints SHARE   the share of hints that name another block
  --seed N              for those choices

Reading the trace:
  --format NAME         prefetchd, blocks, csv, oracleGeneral, fatrace or strace (default: detected)
  --column ROLE=NAME    a CSV column: offset, sector, block, path, size, time, type, process, host, volume
  --block-size SIZE     of a block trace (default: 8K for block numbers, else 4K)
  --open-size SIZE      the most that an open is taken to read (default 1M)
  --order N, --threshold P, --partition-size N, --count-ceiling N, --lookahead N
                        PPM's settings, as for "prefetchd serve"

Examples:
  prefetchd record -o build.trace -- make && prefetchd simulate build.trace --report build.html
  prefetchd simulate blocks.txt --policy lru-demand,aggressive --cache-blocks 500 --fetch-time 3 --json`,
  options: {
    ...Object.fromEntries([...VALUES, ...TIMED_FLAGS, ...HINT_FLAGS].map((name) => [name, "value"])),
    ...optionsFor(...MODEL_SETTING_NAMES),
    policy: "list",
    column: "list",
    json: "switch",
  },
  operands: "any",
  async run({ flags, operands }): Promise<number> {
    if (operands.length !== 1)
      throw new PrefetchdError("usage", 'simulate needs one TRACE; see "prefetchd simulate --help"');
    const [path] = operands;
    const options = parseOptions(flags);
    const progress = new Progress(true);
    try {
      const { trace, notes } = await readTrace(
        printable(path === "-" ? "stdin" : path),
        chunksOf(path, progress),
        options.reading,
      );
      progress.clear();
      for (const note of notes) warn(note);
      const results = runAll(
        trace,
        options,
        HINT_FLAGS.some((name) => name in flags),
        progress,
      );
      progress.clear();
      const summary = summarise(trace, options.model, results);
      const text = [summary.workload, summary.machine, "", ...table(summary.head, summary.rows), "", ...summary.advice];
      await print(`${flags.json ? JSON.stringify(results, undefined, 2) : text.join("\n").trimEnd()}\n`);
      if (typeof flags.report === "string") writeReport(flags.report, reportPage(basename(path), summary, results));
      return 0;
    } finally {
      progress.clear();
    }
  },
};

async function* chunksOf(path: string, progress: Progress): AsyncGenerator<Buffer> {
  const total = path === "-" ? 0 : statSync(path).size;
  let bytes = 0;
  for await (const chunk of path === "-" ? process.stdin : createReadStream(path, { highWaterMark: 2 ** 17 })) {
    bytes += chunk.length;
    progress.show(total > 0 ? Math.min(1, bytes / total) : undefined, `reading, ${size(bytes)}`);
    yield chunk;
  }
}

function runAll(trace: Trace, options: SimulateOptions, inventsHints: boolean, progress: Progress): Result[] {
  const { model, preload, learning, cacheBlocks, cacheBytes } = options;
  const learned: SimulatedPolicy[] = trace.names.length > 0 ? ["ppm-chained"] : [];
  const { policies = ["lru-demand", ...learned, "tiptoe", "lru-sp-forestall"] } = options;
  const blocksIn = (bytes: number): number =>
    Math.max(1, Math.round((bytes * trace.footprint.blocks) / trace.footprint.bytes));
  const capacities = cacheBlocks ?? cacheBytes?.map(blocksIn) ?? sweepSizes(trace).map(blocksIn);
  let known = inventsHints ? undefined : trace.hints;
  const hints: Setup["hints"] = () => (known ??= inventHints(trace, options.quality));
  const runs = [...new Set(capacities)].flatMap((capacity) => policies.map((policy) => ({ capacity, policy })));
  return runs.map(({ capacity, policy }, done) => {
    const show = (references: number): void =>
      progress.show((done + references / trace.block.length) / runs.length, `${policy}, ${capacity} blocks`);
    show(0);
    return simulate(policy, { trace, model, capacity, preload, hints, learning }, show);
  });
}

function writeReport(path: string, page: string): void {
  try {
    writeFileSync(path, page);
  } catch (error) {
    throw new PrefetchdError("failed", `cannot write ${printable(path)}: ${causeOf(error)}`);
  }
}
