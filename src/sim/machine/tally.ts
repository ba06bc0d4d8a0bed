import type { Trace } from "../trace/trace";

/** What came of one run. Elapsed time is the sum of the three times. */
export class Tally {
  fetches = 0;
  /** The weight of the fetches, less what was done in free time. */
  cost = 0;
  computeUs = 0;
  driverUs = 0;
  stallUs = 0;
  /** References that had to wait, and opens with such a reference. */
  misses = 0;
  opens = 0;
  missedOpens = 0;

  private readonly openHasMissed: Uint8Array;

  constructor(private readonly trace: Trace) {
    this.openHasMissed = new Uint8Array(trace.processes.length);
  }

  served(at: number, waited: boolean): void {
    const process = this.trace.process[at];
    if (this.trace.opens[at] === 1) {
      this.opens++;
      this.openHasMissed[process] = 0;
    }
    if (!waited) return;
    this.misses++;
    this.missedOpens += 1 - this.openHasMissed[process];
    this.openHasMissed[process] = 1;
  }
}
