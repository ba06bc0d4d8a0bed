import { parseSettings } from "../../daemon/settings";
import { listOf, microseconds, oneOf, type Parser, share, sizeFrom, wholeNumber } from "../../formats/values";
import { type ModelSettings, modelSettings } from "../../predict/ppm/settings";
import { PrefetchdError } from "../../protocol/errors";
import { pathFromText, printable } from "../../protocol/paths";
import { ROLES } from "../../sim/formats/csv-columns";
import { FORMAT_NAMES, type readTrace } from "../../sim/formats/read-trace";
import type { HintQuality } from "../../sim/live/disclosure";
import { type MachineModel, PRESETS, unitTime } from "../../sim/machine/model";
import { SIMULATED_POLICIES, type SimulatedPolicy, UNWEIGHTED_POLICIES } from "../../sim/simulate";
import { FREE_TIME_POLICIES, isWeightedPolicy, ONE_HOLE_POLICIES } from "../../sim/weighted/policies";
import { type Call, flagValue } from "../command";
import { TIMED_OPTIONS } from "./flags";
import { parseFreeTime, parseWeights, type WrittenRule } from "./weights";

export interface SimulateOptions {
  reading: Parameters<typeof readTrace>[2];
  model: MachineModel;
  policies: SimulatedPolicy[] | undefined;
  cacheBlocks: number[] | undefined;
  cacheBytes: number[] | undefined;
  preload: number;
  quality: HintQuality;
  learning: ModelSettings;
  weights: WrittenRule[] | undefined;
  freeTime: number | undefined;
}

const MAX_BLOCKS = 2 ** 30;
const WITH_WEIGHTS: SimulatedPolicy[] = ["lru-demand", "marking", "tiptoe"];

export function parseOptions(flags: Call["flags"]): SimulateOptions {
  const flag = <Value>(name: string, parse: Parser<Value>): Value | undefined => flagValue(flags, name, parse);
  for (const [one, other] of [
    ["cache-blocks", "cache-size"],
    ["weight", "disks"],
    ["weights", "disks"],
    ...Object.keys(TIMED_OPTIONS).map((name) => ["fetch-time", name]),
  ]) {
    if (one in flags && other in flags) throw new PrefetchdError("usage", `--${one} and --${other} do not go together`);
  }
  const weights = parseWeights(flags);
  const policies = parsePolicies(flags, weights !== undefined);
  const { order, threshold, lookahead, "partition-size": nodes, "count-ceiling": ceiling } = flags;
  const learning = { order, threshold, lookahead, "partition-size": nodes, "count-ceiling": ceiling };
  const model = parseModel(flags);
  return {
    reading: {
      format: flag("format", oneOf(...FORMAT_NAMES)),
      blockBytes: flag("block-size", sizeFrom(1)),
      openBytes: flag("open-size", sizeFrom(1)) ?? 2 ** 20,
      columns: Object.fromEntries(flag("column", listOf(parseColumn)) ?? []),
      readTypes: flag("read-type", listOf(pathFromText)),
      usesTimes: model.computeUs === undefined,
    },
    model,
    policies,
    weights,
    freeTime: flag("free-time", parseFreeTime),
    cacheBlocks: flag("cache-blocks", listOf(wholeNumber(1, MAX_BLOCKS))),
    cacheBytes: flag("cache-size", listOf(sizeFrom(1))),
    preload: flag("preload", (text) => (text === "all" ? MAX_BLOCKS : wholeNumber(0, MAX_BLOCKS)(text))) ?? 0,
    quality: {
      share: flag("hinted", share("from 0")) ?? 1,
      lead: flag("hint-lead", wholeNumber(0, MAX_BLOCKS)) ?? MAX_BLOCKS,
      wrong: flag("wrong-hints", share("from 0")) ?? 0,
      seed: flag("seed", wholeNumber(0, 2 ** 31 - 1)) ?? 1,
    },
    learning: modelSettings(parseSettings(learning, (name) => `--${name}`)),
  };
}

function parsePolicies(flags: Call["flags"], hasWeights: boolean): SimulatedPolicy[] | undefined {
  // "all" leaves out those that refuse most inputs, and has the weighted ones only if there are weights.
  const all = SIMULATED_POLICIES.filter((name) =>
    hasWeights
      ? !UNWEIGHTED_POLICIES.includes(name) && !ONE_HOLE_POLICIES.includes(name) && name !== "opt-weighted"
      : name !== "optimal" && !isWeightedPolicy(name),
  );
  const named = flagValue(flags, "policy", listOf(oneOf(...SIMULATED_POLICIES, "all")));
  const policies = named?.flatMap((name) => (name === "all" ? all : name)) ?? (hasWeights ? WITH_WEIGHTS : undefined);
  if ("free-time" in flags && !policies?.some((name) => FREE_TIME_POLICIES.includes(name))) {
    throw new PrefetchdError("usage", `--free-time needs a --policy that uses it: ${FREE_TIME_POLICIES.join(", ")}`);
  }
  return policies;
}

function parseModel(flags: Call["flags"]): MachineModel {
  const fetchTime = flagValue(flags, "fetch-time", parseFetchTime);
  if (fetchTime !== undefined) return unitTime(fetchTime);
  const preset: MachineModel = PRESETS[flagValue(flags, "disk", oneOf("hdd", "cloud", "nvme")) ?? "cloud"];
  if (preset.arm !== undefined && ("latency" in flags || "channels" in flags)) {
    throw new PrefetchdError("usage", "a hard disk's time follows from its seeks: it takes no --latency or --channels");
  }
  const time = (name: string, least: number): number | undefined =>
    flagValue(flags, name, (text) => {
      if (microseconds(text) < least) throw new Error("must be above 0");
      return microseconds(text);
    });
  const channels = flagValue(flags, "channels", wholeNumber(1, 1024));
  return {
    ...preset,
    disks: flagValue(flags, "disks", wholeNumber(1, 10)) ?? 1,
    latencyUs: time("latency", 0.001) ?? preset.latencyUs,
    channels: channels ?? preset.channels,
    bytesPerUs: (flagValue(flags, "bandwidth", sizeFrom(1)) ?? 1e6 * preset.bytesPerUs) / 1e6,
    queueDepth:
      flagValue(flags, "queue-depth", wholeNumber(1, 4096)) ?? Math.max(preset.queueDepth, 4 * (channels ?? 0)),
    driverUs: time("driver-time", 0) ?? preset.driverUs,
    hitUs: time("hit-time", 0.001) ?? preset.hitUs,
    computeUs: time("compute-time", 0),
  };
}

function parseFetchTime(text: string): number {
  if (/^[\d.]+$/.test(text) && Number(text) >= 0.01 && Number(text) <= 1e6) return Number(text);
  throw new Error(`must be a number of time units from 0.01 to 1000000, not "${printable(text)}"`);
}

function parseColumn(text: string): [string, string] {
  const [role, name] = text.split(/=(.*)/s);
  if (!name) throw new Error(`must be ROLE=NAME, not "${printable(text)}"`);
  return [oneOf(...ROLES)(role), pathFromText(name)];
}
