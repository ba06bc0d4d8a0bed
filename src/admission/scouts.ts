import type { Credentials } from "../kernel/addon";
import { type Loaded, LoadRequest, load } from "../kernel/load";
import type { Read } from "../protocol/requests";
import { FULL_PASS_REST_MS, READS_PER_SCOUT, SCOUTS_PER_TASK } from "./tuning";

const LOOKING = { listsFolders: true, skipsHoles: true, asksResidency: true, maxExtents: 4096 };

/**
 * Looking up a cached file costs about as much as reading it, and gains nothing. So a sparse sample
 * of the list is looked up first, and while neither it nor anything else has been found cold, the
 * full pass rests between its tasks, or stops. The first sign of cold ends that for good.
 */
export class Scouts {
  private allCached = true;
  private waiting: Read[] = [];
  private seen = 0;
  private taskSize = SCOUTS_PER_TASK.first;
  private scouting = false;
  private resting = false;

  constructor(
    private readonly credentials: Credentials,
    private readonly whenCached: "rest" | "stop",
    private readonly onChange: () => void,
  ) {}

  /** Whether the full pass should wait. */
  get holdsBack(): boolean {
    return this.allCached && this.resting;
  }

  /** Whether the full pass may go on without any more hints. */
  get isActive(): boolean {
    return this.scouting || (this.holdsBack && this.whenCached === "rest");
  }

  add(reads: readonly Read[]): void {
    if (!this.allCached) return;
    const last = reads.at(-1);
    // The last of each batch too, or a short one would never be looked at.
    for (const read of reads) if (++this.seen % READS_PER_SCOUT === 0 || read === last) this.waiting.push(read);
    this.send();
  }

  /** Takes the result of a task of the full pass. */
  finished(loaded: Loaded): void {
    if (!this.learn(loaded) || this.resting) return;
    this.resting = true;
    if (this.whenCached === "stop") return;
    setTimeout(() => {
      this.resting = false;
      this.onChange();
    }, FULL_PASS_REST_MS);
  }

  clear(): void {
    this.waiting = [];
  }

  private send(): void {
    if (this.scouting || this.waiting.length === 0) return;
    this.scouting = true;
    const request = LoadRequest.of(this.waiting.splice(0, this.taskSize));
    load(request, { purpose: "lookup", credentials: this.credentials, options: LOOKING }, (loaded) => {
      this.scouting = false;
      this.taskSize = Math.min(2 * this.taskSize, SCOUTS_PER_TASK.most);
      if (this.learn(loaded)) this.send();
      this.onChange();
    });
  }

  private learn(loaded: Loaded): boolean {
    this.allCached &&= !loaded.hasWaited && !loaded.isAnyMissing;
    if (!this.allCached) this.clear();
    return this.allCached;
  }
}
