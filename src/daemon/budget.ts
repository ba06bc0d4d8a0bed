import { type ReadText, readOrEmpty } from "../kernel/kernel-text";
import { availableBytes, isStalling, totalBytes } from "../kernel/memory";
import { MIN_CACHE_BYTES } from "./settings";
import {
  DEFAULT_MEMORY_SHARE,
  FALLBACK_CACHE_BYTES,
  LEAST_BUDGET_SHARE,
  LOW_MEMORY_SHARE,
  RESERVE_BYTES,
} from "./tuning";

export interface Holdings {
  pinnedBytes: number;
  privateBytes: number;
}

/** How much the cache may hold: what was asked for, less pins, and less while memory is short. */
export class Budget {
  configuredBytes = 0;
  /** Programs are stalling for memory, or little is left. */
  isPressed = false;
  /** With less room than this, memory counts as short. */
  private lowBytes = 0;
  /** What the cache could hold now without pushing programs out. */
  private roomBytes = Number.POSITIVE_INFINITY;
  /** The part of the budget that may be used: 1, or less during and just after stalls. */
  private share = 1;

  constructor(private readonly read: ReadText = readOrEmpty) {}

  get isRecovering(): boolean {
    return this.isPressed || this.share < 1;
  }

  defaultBytes(): number {
    const bytes = availableBytes(this.read) * DEFAULT_MEMORY_SHARE;
    return Number.isFinite(bytes) ? Math.max(MIN_CACHE_BYTES, Math.floor(bytes)) : FALLBACK_CACHE_BYTES;
  }

  configure(bytes: number): void {
    this.configuredBytes = bytes;
    this.lowBytes = Math.min(bytes, totalBytes(this.read) * LOW_MEMORY_SHARE);
  }

  /** Call about once a second. While programs stall the budget halves each time, and afterwards it doubles. */
  sample({ pinnedBytes, privateBytes }: Holdings): void {
    const stalls = isStalling(this.read);
    this.roomBytes = availableBytes(this.read) + privateBytes - RESERVE_BYTES;
    this.share = stalls ? Math.max(LEAST_BUDGET_SHARE, this.share / 2) : Math.min(1, 2 * this.share);
    this.isPressed = stalls || this.roomBytes < this.lowBytes - pinnedBytes;
  }

  cacheBytes(pinnedBytes: number): number {
    const wanted = this.configuredBytes - pinnedBytes;
    return Math.min(wanted, Math.max(MIN_CACHE_BYTES, this.share * Math.min(wanted, this.roomBytes)));
  }
}
