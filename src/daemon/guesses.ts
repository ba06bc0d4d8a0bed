import type { HintQueue } from "../hints/hint-queue";
import type { GuessMessage } from "../model/process-run";
import { wholeFile } from "../protocol/requests";
import type { HintQueues } from "../server/hint-queues";

/** Carries the model's guesses into hint queues, where they are hints like any other. */
export class Guesses {
  /** By run. Parts of large files are read long after their open, so they have a queue of their own. */
  private readonly small = new Map<number, HintQueue>();
  private readonly large = new Map<number, HintQueue>();

  constructor(
    private readonly hintQueues: HintQueues,
    private readonly areWanted: () => boolean,
  ) {}

  /** Returns false if it had hints that must wait, or were dropped. */
  apply({ processRun, credentials, cancel, hints, largeHints, opened, ended }: GuessMessage): boolean {
    const queueIn = (open: Map<number, HintQueue>): HintQueue => {
      const hintQueue = open.get(processRun) ?? this.hintQueues.open({ pid: 0, credentials }, true);
      open.set(processRun, hintQueue);
      return hintQueue;
    };
    if (cancel) this.small.get(processRun)?.cancel();
    const isWanted = ended === undefined && largeHints.length + hints.length > 0 && this.areWanted();
    const largeGo = largeHints.length === 0 || (isWanted && queueIn(this.large).guess(largeHints));
    const smallGo = hints.length === 0 || (isWanted && queueIn(this.small).guess(hints));
    if (opened.length > 0) queueIn(this.small).access(opened.map(wholeFile));
    if (ended === undefined) return largeGo && smallGo;
    if (ended.length > 0) queueIn(this.large).access(ended.map(wholeFile));
    for (const open of [this.small, this.large]) {
      const hintQueue = open.get(processRun);
      if (hintQueue !== undefined) this.hintQueues.release(hintQueue);
      open.delete(processRun);
    }
    return true;
  }

  /** Withdraws the guesses of every run. */
  endAll(): void {
    for (const open of [this.small, this.large]) {
      for (const hintQueue of open.values()) this.hintQueues.release(hintQueue);
      open.clear();
    }
  }
}
