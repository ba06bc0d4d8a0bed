import { POLICY_NAMES } from "../../cache/policies/names";
import type { MachineModel } from "../../sim/machine/model";
import type { Result } from "../../sim/simulate";
import { recommend } from "../../sim/sweep";
import type { Trace } from "../../sim/trace/trace";
import { counted, duration, size } from "../terminal/text";
import { LEAST_GAIN } from "../tuning";

/** A simulation in words, for the terminal and the page alike. */
export interface Summary {
  workload: string;
  machine: string;
  timeUnit: string;
  head: string[];
  rows: string[][];
  advice: string[];
}

const count = (value: number): string => value.toLocaleString("en-US");
const ratio = (share: number): string => `${(100 * share).toFixed(1)}%`;

export function summarise(trace: Trace, model: MachineModel, results: Result[]): Summary {
  const time = (value: number): string => (model.isUnitTime ? count(value) : duration(value * 1e6));
  const hasFiles = trace.names.length > 0;
  const processes = trace.processes.filter(({ references }) => references > 0).length;
  const { blocks, bytes } = trace.footprint;
  return {
    workload:
      `${counted(trace.block.length, "reference")} to ${counted(blocks, "block")} (${size(bytes)})` +
      `${hasFiles ? ` of ${counted(trace.names.length, "file")}` : ""}, by ${counted(processes, "process", "processes")}.`,
    machine: describe(model),
    timeUnit: model.isUnitTime ? "time units" : "seconds",
    head: [
      "CACHE",
      "BLOCKS",
      "POLICY",
      "FETCHES",
      "HITS",
      ...(hasFiles ? ["OPEN HITS"] : []),
      "COMPUTE",
      "DRIVER",
      "STALL",
      "ELAPSED",
    ],
    rows: results.map((result) => [
      size(result.cacheBytes),
      count(result.cacheBlocks),
      result.policy,
      count(result.fetches),
      ratio(result.hitRatio),
      ...(hasFiles ? [ratio(result.openHitRatio)] : []),
      ...[result.compute, result.driver, result.stall, result.elapsed].map(time),
    ]),
    advice: [
      ...advise("With hints", recommend(results, POLICY_NAMES), results, time),
      ...advise("By learning alone", recommend(results, ["ppm-chained"]), results, time),
    ],
  };
}

function describe({ isUnitTime, latencyUs, hitUs, disks, arm, channels, bytesPerUs }: MachineModel): string {
  if (isUnitTime) return `Unit-time model: a fetch takes as long as ${counted(latencyUs / hitUs, "reference")}.`;
  const kind = arm === undefined ? `${duration(latencyUs)} latency, ${channels} reads at once` : "one arm";
  return `Timed model: ${counted(disks, "disk")} with ${kind} and ${size(1e6 * bytesPerUs)} a second.`;
}

function advise(how: string, choice: Result | undefined, results: Result[], time: (value: number) => string): string[] {
  if (choice === undefined) return [];
  const policy = choice.policy === "ppm-chained" ? "" : `--policy ${choice.policy} `;
  const flags = `${policy}--cache-size ${Math.ceil(choice.cacheBytes / 2 ** 20)}M`;
  // The kernel's own cache is not held to our budget, so it is given the most memory that was tried.
  const [plain] = results
    .filter((result) => result.policy === "lru-demand")
    .sort((a, b) => b.cacheBlocks - a.cacheBlocks);
  if (plain === undefined) return [`${how}: use ${flags}. Add lru-demand to --policy to see the gain.`];
  const times = `${time(choice.elapsed)}, against ${time(plain.elapsed)} with no prefetching and ${size(plain.cacheBytes)} of cache`;
  if (plain.elapsed < LEAST_GAIN * choice.elapsed) return [`${how}: prefetchd would not help (${times}).`];
  return [`${how}: ${(plain.elapsed / choice.elapsed).toFixed(1)} times as fast (${times}). Use ${flags}.`];
}
