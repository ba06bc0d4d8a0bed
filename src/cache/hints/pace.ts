import { PACE } from "../tuning";

/** T_app: the time a stream spends between accesses when it is not waiting for a device. */
export class Pace {
  private meanUs = 0;
  private samples = 0;
  private lastAccessUs = 0;
  private lastWasClean = false;

  /** Until a stream reports progress it may read at any speed, so this is 0. */
  appUs(hitUs: number): number {
    return this.samples === 0 ? 0 : Math.max(this.meanUs, hitUs);
  }

  /** A report comes before its wait or after it, so both gaps beside a stall are left out. */
  record(nowUs: number, stalled: boolean): void {
    const gapUs = nowUs - this.lastAccessUs;
    if (this.lastWasClean && !stalled && gapUs <= PACE.longestGapUs) {
      if (this.samples < PACE.memory) this.samples++;
      this.meanUs += (gapUs - this.meanUs) / this.samples;
    }
    this.lastAccessUs = nowUs;
    this.lastWasClean = !stalled;
  }
}
