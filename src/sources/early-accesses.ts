import { BOUNDS } from "../protocol/limits";
import type { Read } from "../protocol/requests";
import type { Feed } from "./feed";

/** An access gives up on finding its hint after this many more than its own place in line. */
const SLACK_READS = 1024;

/** Accesses that outran the lookups. Taken at once, they would count as unhinted. */
export class EarlyAccesses {
  /** Hints that have been looked up whole. */
  admitted = 0;
  private readonly waiting: { read: Read; until: number }[] = [];

  constructor(private readonly feed: Feed) {}

  add(reads: readonly Read[]): void {
    for (const read of reads) {
      const wait = Math.min(this.feed.lookups.pending, this.waiting.length + SLACK_READS);
      this.waiting.push({ read, until: this.admitted + wait });
    }
    this.report();
  }

  /** Reports, in order, those whose hints have come or cannot come. */
  report(): void {
    const { feed, waiting } = this;
    let done = 0;
    for (const { read, until } of waiting) {
      const blocks = feed.accesses.blocksOf(read);
      const hinted = blocks.some((block) => feed.accesses.isHinted(block));
      const mayYetBe = this.admitted < until && feed.mayAdmitMore;
      if (!hinted && mayYetBe && waiting.length - done <= BOUNDS.earlyAccesses) break;
      done++;
      if (blocks.length === 0) feed.stream.unhinted++;
      feed.accesses.report(blocks);
      feed.noteRead(read, hinted);
    }
    waiting.splice(0, done);
  }
}
