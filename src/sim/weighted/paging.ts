// Weighted caching (Tomkins, chapters 7 to 9). A miss costs its page's weight, and a policy is judged by its total cost
// over that of the best schedule that knows the future. A page here is a block of the trace.
//
// A `Pager` only says which pages it would hold. `Paging` is the cache itself, and follows lazily: a page that the pager
// gives up stays until its buffer is needed, and one that it wants is fetched when it is referenced, or in free time.
// Free time (chapter 9) lies between two references. What is fetched then costs nothing and delays no one.

import type { DiskRequest } from "../machine/disk";
import type { Contender, Machine } from "../machine/machine";
import type { CacheSetup } from "../textbook/buffers";
import { firstBlocks, NONE, weightOf } from "../trace/trace";
import { PageSet } from "./page-set";
import { splitFreeTime } from "./split";

export interface Pager {
  /**
   * Sees every reference, and returns the page that it gives up, or `NONE`. It must give one up if `needsRoom`.
   * `standIn` is the page that already made room for this one in free time, or `NONE`.
   */
  reference(page: number, needsRoom: boolean, standIn: number): number;
}

/** A pager that uses free time. A guess lasts until the next reference, and the pager's own state does not change for it. */
export interface Guesser {
  /** The pages that the next reference is likely to name. */
  guesses(): number[];
  /** A held page that makes room for a guess, or `NONE` to drop the guess. */
  standIn(guess: number, mayGo: (page: number) => boolean): number;
}

export interface FreeTime {
  guesser: Guesser;
  /** The weight that can be fetched between two references. */
  amount: number;
}

export class Paging implements Contender {
  readonly isSerial = true;
  private readonly capacity: number;
  private readonly held = new PageSet();
  private readonly isCached: Uint8Array;
  private cachedCount = 0;
  /** Where the cache lags behind the pager: cached but not held, and held but not cached. */
  private readonly unwanted = new PageSet();
  private readonly wanted = new PageSet();
  /** Of the latest free time: the guesses that the pager does not hold, and the work done on unfinished fetches. */
  private readonly standIns = new Map<number, number>();
  private readonly progress = new Map<number, number>();
  private asked = NONE;
  private isWaiting = false;

  constructor(
    private readonly machine: Machine,
    { capacity, preload }: CacheSetup,
    private readonly pager: Pager,
    private readonly freeTime?: FreeTime,
  ) {
    this.capacity = capacity;
    this.isCached = new Uint8Array(machine.trace.bytes.length);
    for (const page of firstBlocks(machine.trace, Math.min(preload, capacity))) this.serve(page);
  }

  reference(at: number): boolean {
    if (at === this.asked) return !this.isWaiting;
    this.asked = at;
    if (this.freeTime !== undefined) this.useFreeTime(this.freeTime);
    const page = this.machine.trace.block[at];
    this.isWaiting = this.isCached[page] === 0;
    if (this.isWaiting) this.machine.finishFetch(page, this.progress.get(page) ?? 0);
    this.serve(page);
    return !this.isWaiting;
  }

  arrived(_: DiskRequest): void {
    this.isWaiting = false;
  }

  dispatch(): void {}

  private serve(page: number): void {
    for (const [guess, standIn] of this.standIns) {
      this.release(guess);
      if (standIn !== NONE) this.hold(standIn);
    }
    const needsRoom = !this.held.has(page) && this.held.size === this.capacity;
    const victim = this.pager.reference(page, needsRoom, this.standIns.get(page) ?? NONE);
    // A pager may give up the very page that is asked for. Another then lends its buffer for this one reference.
    const displaced = victim === page ? this.held.any : victim;
    if (displaced !== NONE) this.release(displaced);
    this.hold(page);
    if (this.isCached[page] === 0) this.load(page);
    if (victim !== page) return;
    this.release(page);
    this.hold(displaced);
  }

  private useFreeTime({ guesser, amount }: FreeTime): void {
    const { held, standIns, wanted } = this;
    standIns.clear();
    this.progress.clear();
    const guesses = guesser.guesses();
    for (const guess of guesses) {
      if (held.has(guess)) continue;
      const isFull = held.size === this.capacity;
      const standIn = isFull ? guesser.standIn(guess, (page) => held.has(page) && !guesses.includes(page)) : NONE;
      if (isFull && standIn === NONE) continue;
      if (isFull) this.release(standIn);
      this.hold(guess);
      standIns.set(guess, standIn);
    }
    const missing = guesses.filter((guess) => wanted.has(guess));
    const weights = missing.map((page) => weightOf(this.machine.trace, page));
    for (const [at, time] of splitFreeTime(weights, amount).entries()) this.workOn(missing[at], time);
    // Any time left over brings back the pages that made room for wrong guesses.
    let left = weights.reduce((rest, weight) => rest - weight, amount);
    while (left > 0 && wanted.size > 0) {
      const page = wanted.any;
      this.workOn(page, left);
      left -= weightOf(this.machine.trace, page);
    }
  }

  private workOn(page: number, time: number): void {
    if (time < weightOf(this.machine.trace, page)) this.progress.set(page, time);
    else {
      this.load(page);
      this.machine.tally.fetches++;
    }
  }

  private hold(page: number): void {
    this.held.add(page);
    if (this.isCached[page] === 1) this.unwanted.delete(page);
    else this.wanted.add(page);
  }

  private release(page: number): void {
    this.held.delete(page);
    if (this.isCached[page] === 1) this.unwanted.add(page);
    else this.wanted.delete(page);
  }

  private load(page: number): void {
    if (this.cachedCount < this.capacity) this.cachedCount++;
    else {
      const victim = this.unwanted.any;
      if (victim === NONE) throw new Error("a pager holds more pages than the cache has buffers");
      this.unwanted.delete(victim);
      this.isCached[victim] = 0;
    }
    this.isCached[page] = 1;
    this.wanted.delete(page);
  }
}
