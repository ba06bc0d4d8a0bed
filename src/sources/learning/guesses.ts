import { wholeFile } from "../../protocol/requests";
import type { Feed } from "../feed";
import type { Feeds } from "../feeds";
import type { GuessMessage } from "./lesson";

/** Carries the model's guesses into feeds, where they are hints like any other. */
export class Guesses {
  private readonly small = new Map<number, Feed>();
  private readonly large = new Map<number, Feed>();

  constructor(
    private readonly feeds: Feeds,
    private readonly areWanted: () => boolean,
  ) {}

  /** Returns false if it had hints that must wait, or were dropped. */
  apply({ lesson, credentials, cancel, hints, largeHints, opened, ended }: GuessMessage): boolean {
    const feedIn = (open: Map<number, Feed>): Feed => {
      const feed = open.get(lesson) ?? this.feeds.open({ pid: 0, credentials }, true);
      open.set(lesson, feed);
      return feed;
    };
    if (cancel) this.small.get(lesson)?.cancel();
    const isWanted = ended === undefined && largeHints.length + hints.length > 0 && this.areWanted();
    const largeGo = largeHints.length === 0 || (isWanted && feedIn(this.large).guess(largeHints));
    const smallGo = hints.length === 0 || (isWanted && feedIn(this.small).guess(hints));
    if (opened.length > 0) feedIn(this.small).access(opened.map(wholeFile));
    if (ended === undefined) return largeGo && smallGo;
    if (ended.length > 0) feedIn(this.large).access(ended.map(wholeFile));
    for (const open of [this.small, this.large]) {
      const feed = open.get(lesson);
      if (feed !== undefined) this.feeds.release(feed);
      open.delete(lesson);
    }
    return true;
  }
}
