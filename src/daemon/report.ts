import type { Block } from "../cache/block-table";
import { NO_CLAIM } from "../cache/hints/hint-index";
import { Fate } from "../cache/ledger";
import type { CacheManager } from "../cache/manager";
import { NOWHERE } from "../cache/position-set";
import type { HintQueue } from "../hints/hint-queue";
import { type Credentials, PAGE_BYTES } from "../kernel/addon";
import { mayAccess } from "../kernel/rights";
import type { ClientStatus, DeviceStatus, EstimatorBytes, HintCounts, Status } from "../protocol/status";
import type { Disk } from "../store/disk";
import type { Engine } from "./engine";
import { packageVersion } from "./version";

type EngineStatus = Omit<Status, "model" | "observer" | "sensor" | "speculation" | "programs" | "hintFolder">;

/** Without a `viewer`, no client is named. */
export function reportStatus(engine: Engine, viewer?: Credentials): EngineStatus {
  const { manager, store, hintQueues, pins } = engine;
  const { ledger } = manager;
  const bytesOf = (...fates: Fate[]): number =>
    fates.reduce((sum, fate) => sum + ledger.pagesByFate[fate] * PAGE_BYTES, 0);
  const issuedBytes = bytesOf(Fate.Pending, Fate.Used, Fate.Late, Fate.Wasted, Fate.Unreported);
  const hints = hintQueues.totals();
  return {
    version: packageVersion(),
    pid: process.pid,
    uptimeSeconds: Math.floor(process.uptime()),
    policy: engine.policyName,
    idle: whyIdle(engine, hints, issuedBytes),
    cache: {
      capacityBytes: manager.capacityPages * PAGE_BYTES + pins.bytes,
      usedBytes: ledger.chargedPages * PAGE_BYTES + pins.bytes,
      configuredBytes: engine.budget.configuredBytes - (engine.budget.configuredBytes % PAGE_BYTES),
      pinnedBytes: pins.bytes,
      privateBytes: store.private.usedBytes,
      evictedBytes: ledger.evictedPages * PAGE_BYTES,
      byEstimator: bytesByEstimator(manager),
    },
    prefetch: {
      issuedBytes,
      usedBytes: bytesOf(Fate.Used, Fate.Late),
      lateBytes: bytesOf(Fate.Late),
      wastedBytes: bytesOf(Fate.Wasted),
      unreportedBytes: bytesOf(Fate.Unreported),
      pendingBytes: bytesOf(Fate.Pending),
      failedReads: store.failedReads,
      estimatedStallSavedMs: Math.round(ledger.stallSavedUs / 1000),
    },
    hints,
    reads: hintQueues.readTotals(),
    devices: store.disks.map((disk) => describeDevice(disk, manager)),
    clients: hintQueues.disclosed().map((hintQueue) => describeClient(hintQueue, viewer)),
  };
}

function whyIdle({ isBusy, hintQueues }: Engine, hints: HintCounts, issuedBytes: number): Status["idle"] {
  if (isBusy) return null;
  if ([...hintQueues.all].some((hintQueue) => hintQueue.hasWorkLeft)) {
    return {
      reason: "waiting_for_reader",
      message: "as far ahead as the budget allows; waiting for readers to move on",
    };
  }
  if (hints.accepted === 0 && issuedBytes === 0)
    return { reason: "no_hints", message: "no hint has come, and nothing cold has been predicted" };
  if (issuedBytes === 0 && hints.missing + hints.forbidden + hints.unreadable === hints.accepted) {
    return { reason: "all_skipped", message: "every hinted file was missing, forbidden or unreadable" };
  }
  if (issuedBytes === 0 && hints.alreadyCachedBytes > 0) {
    return { reason: "already_cached", message: "everything hinted was in memory already" };
  }
  return { reason: "done", message: "nothing hinted is left to fetch" };
}

function bytesByEstimator({ blocks, policy }: CacheManager): EstimatorBytes {
  const bytes = { prefetchBytes: 0, hintedBytes: 0, lruBytes: 0, postHintBytes: 0 };
  for (let block = 1 as Block; block < blocks.end; block++) {
    const charged = blocks.charge[block] * PAGE_BYTES;
    if (charged === 0) continue;
    if (blocks.fate[block] === Fate.Pending) bytes.prefetchBytes += charged;
    else if (blocks.claim[block] !== NO_CLAIM) bytes.hintedBytes += charged;
    else if (policy.keeper(block) === "lru") bytes.lruBytes += charged;
    else bytes.postHintBytes += charged;
  }
  return bytes;
}

function describeDevice({ name, device, keepsPages }: Disk, manager: CacheManager): DeviceStatus {
  const measured = (us: number): number | null => (device.measured ? tenths(us) : null);
  const lanes = [...manager.hints.streams].flatMap((stream) => stream.lanes);
  return {
    name,
    latencyUs: measured(device.latencyUs),
    serviceUs: measured(device.serviceUs),
    driverUs: measured(device.driverUs),
    hitUs: measured(device.hitUs),
    depth: device.depth,
    inFlight: device.inFlight,
    keepsPages,
    constrained: lanes.some((lane) => lane.device === device && lane.findConstraint() !== NOWHERE),
  };
}

/** A client may call itself anything, a file's name included, so only its own user and root are told. */
function describeClient(hintQueue: HintQueue, viewer?: Credentials): ClientStatus {
  const { stream, peer } = hintQueue;
  const trusted = viewer !== undefined && mayAccess(viewer, peer.credentials);
  return {
    uid: peer.credentials.uid,
    pid: trusted ? peer.pid : null,
    name: trusted ? (hintQueue.name ?? null) : null,
    source: hintQueue.source,
    connected: hintQueue.connected,
    store: hintQueue.storeName,
    aheadBytes: stream.aheadPages * PAGE_BYTES,
    appUs: tenths(stream.pace.appUs(0)),
    trust: Math.round(stream.trust * 100) / 100,
    hints: hintQueue.counts(),
    reads: { ...hintQueue.readCounts },
  };
}

function tenths(value: number): number {
  return Math.round(value * 10) / 10;
}
