import type { Device } from "../device";
import { NOWHERE, PositionSet } from "../position-set";
import { findConstraint } from "./constraint";
import type { Pace } from "./pace";

export enum HintState {
  /** Nothing to decide: on its way, or resident and not ours. */
  None,
  Missing,
  /** Prefetched and not yet read. */
  Ahead,
  /** Ours, and read before. */
  Cached,
}

/** One stream's hints on one device. Only the earliest hint for each block has a state. */
export class LaneOf<Stream extends { readonly cursor: number; readonly pace: Pace }> {
  missing: PositionSet;
  ahead: PositionSet;
  cached: PositionSet;

  private constraintAt = NOWHERE;
  private constraintRound = -1;

  constructor(
    readonly stream: Stream,
    readonly device: Device,
    size: number,
  ) {
    this.missing = new PositionSet(size);
    this.ahead = new PositionSet(size);
    this.cached = new PositionSet(size);
  }

  setHintState(position: number, hintState: HintState): void {
    this.missing.delete(position);
    this.ahead.delete(position);
    this.cached.delete(position);
    if (hintState === HintState.Missing) this.missing.add(position);
    else if (hintState === HintState.Ahead) this.ahead.add(position);
    else if (hintState === HintState.Cached) this.cached.add(position);
  }

  nextMissing(): number {
    return this.missing.next(this.stream.cursor);
  }

  /** The position that constrains the device, or `NOWHERE`. Worked out once a round of decisions. */
  constraint(round: number): number {
    if (round !== this.constraintRound) {
      this.constraintRound = round;
      this.constraintAt = this.findConstraint();
    }
    return this.constraintAt;
  }

  findConstraint(): number {
    const { stream, device } = this;
    const fetchesPerAccess = stream.pace.appUs(device.hitUs) / device.serviceUs;
    return findConstraint(this.missing, stream.cursor, device.inFlight, fetchesPerAccess);
  }

  shift(offset: number, size: number): void {
    this.missing = this.missing.shifted(offset, size);
    this.ahead = this.ahead.shifted(offset, size);
    this.cached = this.cached.shifted(offset, size);
  }
}
