import type { Credentials } from "../kernel/addon";
import { type Loaded, LoadRequest, load } from "../kernel/load";
import type { Read } from "../protocol/requests";
import { LIST_SAMPLE } from "./tuning";

const LOOKING = { listsFolders: true, skipsHoles: true, asksResidency: true, maxExtents: 4096 };

/**
 * Finds out cheaply whether a followed command's list is all cached. Looking up a cached file costs about as much as
 * reading it, and gains nothing. So a sparse sample of the list is looked up first, and while nothing has been found
 * cold, the full pass rests between its tasks. Unlike a guess, a disclosed hint is never left out.
 */
export class ListSample {
  private allCached = true;
  private waiting: Read[] = [];
  private seen = 0;
  private taskSize = LIST_SAMPLE.firstTask;
  private isLooking = false;
  private isResting = false;

  constructor(
    private readonly credentials: Credentials,
    private readonly onChange: () => void,
  ) {}

  /** Whether the full pass should wait. */
  get holdsBack(): boolean {
    return this.allCached && this.isResting;
  }

  get isActive(): boolean {
    return this.isLooking || this.holdsBack;
  }

  add(reads: readonly Read[]): void {
    if (!this.allCached) return;
    const last = reads.at(-1);
    // The last of each batch too, or a short one would never be looked at.
    for (const read of reads) if (++this.seen % LIST_SAMPLE.every === 0 || read === last) this.waiting.push(read);
    this.send();
  }

  /** Takes the result of a task of the full pass. */
  finished(loaded: Loaded): void {
    if (!this.learn(loaded) || this.isResting) return;
    this.isResting = true;
    setTimeout(() => {
      this.isResting = false;
      this.onChange();
    }, LIST_SAMPLE.restMs);
  }

  clear(): void {
    this.waiting = [];
  }

  private send(): void {
    if (this.isLooking || this.waiting.length === 0) return;
    this.isLooking = true;
    const request = LoadRequest.of(this.waiting.splice(0, this.taskSize));
    load(request, { purpose: "lookup", credentials: this.credentials, options: LOOKING }, (loaded) => {
      this.isLooking = false;
      this.taskSize = Math.min(2 * this.taskSize, LIST_SAMPLE.largestTask);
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
