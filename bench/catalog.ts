import type { Workload } from "./measure";
import { adapt, settings } from "./workloads/adapt";
import { beside } from "./workloads/beside";
import { crowd } from "./workloads/crowd";
import { decisions } from "./workloads/decisions";
import { epoch } from "./workloads/epoch";
import { floor } from "./workloads/floor";
import { foreground } from "./workloads/foreground";
import { harm } from "./workloads/harm";
import { largeModel } from "./workloads/large-model";
import { learned } from "./workloads/learned";
import { loop } from "./workloads/loop";
import { manyHints } from "./workloads/many-hints";
import { mixed } from "./workloads/mixed";
import { papers } from "./workloads/papers";
import { predicted } from "./workloads/predicted";
import { randomReads } from "./workloads/random-reads";
import { cachedScan, overlayScan, scan, shuffledScan, userScan } from "./workloads/scan";
import { simulatorSpeed } from "./workloads/simulator-speed";
import { soak } from "./workloads/soak";
import { socketReads } from "./workloads/socket-reads";
import { warm } from "./workloads/warm";
import { window } from "./workloads/window";

export const WORKLOADS: Record<string, Workload> = {
  scan,
  shuffled: shuffledScan,
  overlay: overlayScan,
  user: userScan,
  cached: cachedScan,
  window,
  warm,
  random: randomReads,
  hints: manyHints,
  decisions,
  loop,
  beside,
  epoch,
  socket: socketReads,
  learned,
  adapt,
  settings,
  harm,
  floor,
  foreground,
  crowd,
  soak,
  model: largeModel,
  papers,
  predicted,
  mixed,
  simulator: simulatorSpeed,
};
