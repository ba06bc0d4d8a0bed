import { UNIT_US } from "../tuning";

/** A disk with one arm. A seek takes from `nearUs` to `farUs`, by the root of its share of the disk. */
export interface Arm {
  nearUs: number;
  farUs: number;
  rotationUs: number;
  capacityBytes: number;
}

/** One processor, and disks with the data striped over them. */
export interface MachineModel {
  /** How many of its microseconds make one unit of a result. */
  unitUs: number;
  isUnitTime: boolean;
  disks: number;
  /** For a disk with an arm, what is typical: the policies start from it. */
  latencyUs: number;
  /** How many requests a disk serves at once. */
  channels: number;
  bytesPerUs: number;
  arm?: Arm;
  /** The most prefetches that are sent to one disk. */
  queueDepth: number;
  driverUs: number;
  /** To read a cached block. */
  hitUs: number;
  /** After each reference. By default the trace's own times, if it has any. */
  computeUs?: number;
}

const TIMED = { unitUs: 1e6, isUnitTime: false, disks: 1, driverUs: 10, hitUs: 10 };
export const PRESETS = {
  hdd: {
    ...TIMED,
    latencyUs: 12_000,
    channels: 1,
    bytesPerUs: 150,
    queueDepth: 16,
    arm: { nearUs: 1000, farUs: 16_000, rotationUs: 8333, capacityBytes: 2e12 },
  },
  cloud: { ...TIMED, latencyUs: 1000, channels: 16, bytesPerUs: 500, queueDepth: 64 },
  nvme: { ...TIMED, latencyUs: 80, channels: 32, bytesPerUs: 3000, queueDepth: 128 },
} satisfies Record<string, MachineModel>;

/** Cao's model (1995, 2.1): a reference takes one unit, a fetch `fetchTime`, and fetches go one at a time. */
export function unitTime(fetchTime: number): MachineModel {
  return {
    unitUs: UNIT_US,
    isUnitTime: true,
    disks: 1,
    latencyUs: fetchTime * UNIT_US,
    channels: 1,
    bytesPerUs: Number.POSITIVE_INFINITY,
    queueDepth: 1,
    driverUs: 0,
    hitUs: UNIT_US,
    computeUs: 0,
  };
}
