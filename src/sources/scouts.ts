import type { Credentials } from "../io/addon";
import { isAnyMissing, type Resolved, resolve } from "../io/resolve";
import type { Read } from "../protocol/requests";

const READS_PER_SCOUT = 32;
const SCOUTS_PER_TASK = 256;
const REST_MS = 24;

/**
 * Looking up a cached file costs about as much as reading it, and gains nothing. So a sparse sample
 * of the list is looked up first, and while neither it nor anything else has been found cold, the
 * full pass rests between its tasks. The first cold page ends that for good.
 */
export class Scouts {
  private allCached = true;
  private waiting: Read[] = [];
  private seen = 0;
  private scouting = false;
  private resting = false;

  constructor(
    private readonly credentials: Credentials,
    private readonly onChange: () => void,
  ) {}

  /** Whether the full pass should wait. */
  get holdsBack(): boolean {
    return this.allCached && this.resting;
  }

  add(reads: readonly Read[]): void {
    if (!this.allCached) return;
    for (const read of reads) if (++this.seen % READS_PER_SCOUT === 0) this.waiting.push(read);
    this.send();
  }

  /** Hears of a task of the full pass. */
  finished(results: readonly Resolved[]): void {
    if (!this.learn(results) || this.resting) return;
    this.resting = true;
    setTimeout(() => {
      this.resting = false;
      this.onChange();
    }, REST_MS);
  }

  clear(): void {
    this.waiting = [];
  }

  private send(): void {
    if (this.scouting || this.waiting.length === 0) return;
    this.scouting = true;
    resolve(this.waiting.splice(0, SCOUTS_PER_TASK), this.credentials, -1, (results) => {
      this.scouting = false;
      if (this.learn(results)) this.send();
      this.onChange();
    });
  }

  private learn(results: readonly Resolved[]): boolean {
    this.allCached &&= !results.some(isAnyMissing);
    if (!this.allCached) this.clear();
    return this.allCached;
  }
}
