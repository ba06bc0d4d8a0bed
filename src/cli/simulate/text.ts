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

const TIME_DIGITS = 4;
/** Results are rounded to a millionth of a second or of a time unit. */
const RESULT_DECIMALS = 6;

/** Times in one unit, each with four digits or as many more as tell the different ones apart. Minutes would hide a difference. */
function timesOf(model: MachineModel, ...values: number[]): string[] {
  const largest = Math.max(...values);
  const exponent = model.isUnitTime || largest >= 1 || largest === 0 ? 0 : largest >= 1e-3 ? 3 : 6;
  const unit = model.isUnitTime ? "" : [" s", " ms", " µs"][exponent / 3];
  const scaled = values.map((value) => value * 10 ** exponent);
  const least = Math.min(...scaled.filter((value) => value > 0));
  const mostDecimals = RESULT_DECIMALS - exponent;
  const wanted = model.isUnitTime ? 3 : TIME_DIGITS - 1 - Math.floor(Math.log10(least));
  for (let decimals = Math.max(0, Math.min(wanted, mostDecimals)); ; decimals++) {
    const texts = scaled.map((value) => value.toLocaleString("en-US", { maximumFractionDigits: decimals }) + unit);
    if (decimals === mostDecimals || new Set(texts).size === new Set(values).size) return texts;
  }
}

export function summarise(trace: Trace, model: MachineModel, results: Result[]): Summary {
  const time = (value: number): string => timesOf(model, value)[0];
  const hasFiles = trace.names.length > 0;
  const hasCosts = results.some(({ cost }) => cost !== undefined);
  const processes = trace.processes.filter(({ references }) => references > 0).length;
  const { blocks, bytes } = trace.footprint;
  return {
    workload:
      `${counted(trace.block.length, "reference")} to ${counted(blocks, "block")} (${size(bytes)})` +
      `${hasFiles ? ` of ${counted(trace.names.length, "file")}` : ""}, by ${counted(processes, "process", "processes")}.`,
    machine:
      describe(model) + (trace.weight === undefined ? "" : " Each fetch takes that long times its page's weight."),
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
      ...(hasCosts ? ["COST", "OVER OPTIMUM"] : []),
    ],
    rows: results.map((result) => [
      size(result.cacheBytes),
      count(result.cacheBlocks),
      result.policy,
      count(result.fetches),
      ratio(result.hitRatio),
      ...(hasFiles ? [ratio(result.openHitRatio)] : []),
      ...[result.compute, result.driver, result.stall, result.elapsed].map(time),
      ...(hasCosts ? [count(result.cost ?? 0), result.costRatio?.toFixed(3) ?? "-"] : []),
    ]),
    advice: [
      ...advise("With hints", recommend(results, POLICY_NAMES), results, model),
      ...advise("By learning alone", recommend(results, ["ppm-chained"]), results, model),
    ],
  };
}

function describe({ isUnitTime, latencyUs, hitUs, disks, arm, channels, bytesPerUs }: MachineModel): string {
  if (isUnitTime) return `Unit-time model: a fetch takes as long as ${counted(latencyUs / hitUs, "reference")}.`;
  const kind = arm === undefined ? `${duration(latencyUs)} latency, ${channels} reads at once` : "one arm";
  return `Timed model: ${counted(disks, "disk")} with ${kind} and ${size(1e6 * bytesPerUs)} a second.`;
}

function advise(how: string, choice: Result | undefined, results: Result[], model: MachineModel): string[] {
  if (choice === undefined) return [];
  const policy = choice.policy === "ppm-chained" ? "" : `--policy ${choice.policy} `;
  const flags = `${policy}--cache-size ${Math.ceil(choice.cacheBytes / 2 ** 20)}M`;
  // The kernel's own cache is not held to our budget, so it is given the most memory that was tried.
  const [plain] = results
    .filter((result) => result.policy === "lru-demand")
    .sort((a, b) => b.cacheBlocks - a.cacheBlocks);
  if (plain === undefined) return [`${how}: use ${flags}. Add lru-demand to --policy to see the gain.`];
  const [ours, theirs] = timesOf(model, choice.elapsed, plain.elapsed);
  const times = `${ours}, against ${theirs} with no prefetching and ${size(plain.cacheBytes)} of cache; ${stallChange(choice, plain)}`;
  if (plain.elapsed < LEAST_GAIN * choice.elapsed) return [`${how}: prefetchd would not help (${times}).`];
  return [`${how}: ${(plain.elapsed / choice.elapsed).toFixed(1)} times as fast (${times}). Use ${flags}.`];
}

function stallChange(choice: Result, plain: Result): string {
  if (plain.stall === 0) return "there is no stall to remove";
  const removed = 1 - choice.stall / plain.stall;
  if (removed < 0) return `0% of the stall removed, and ${ratio(-removed)} added`;
  // 100% is kept for a run that never waits.
  return `${ratio(choice.stall > 0 ? Math.min(removed, 0.999) : 1)} of the stall removed`;
}
