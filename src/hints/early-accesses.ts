import type { HintStream } from "../cache/hints/stream";
import type { Read } from "../protocol/requests";
import type { Accesses } from "./accesses";
import { EARLY_ACCESSES } from "./tuning";

/** How far a stream's lookups have come. */
export interface LookupProgress {
  readonly enteredHints: number;
  readonly pendingHints: number;
  readonly mayEnterMore: boolean;
  noteRead(read: Read, hinted: boolean): void;
}

/** Accesses that outran the lookups. Taken at once, they would count as unhinted. */
export class EarlyAccesses {
  private readonly waiting: { read: Read; until: number }[] = [];

  constructor(
    private readonly stream: HintStream,
    private readonly accesses: Accesses,
    private readonly progress: LookupProgress,
  ) {}

  add(reads: readonly Read[]): void {
    const { progress, waiting } = this;
    for (const read of reads) {
      const wait = Math.min(progress.pendingHints, waiting.length + EARLY_ACCESSES.slack);
      waiting.push({ read, until: progress.enteredHints + wait });
    }
    this.report();
  }

  /** Reports, in order, those whose hints have come or cannot come. */
  report(): void {
    const { accesses, progress, waiting } = this;
    let done = 0;
    for (const { read, until } of waiting) {
      const blocks = accesses.blocksOf(read);
      const hinted = blocks.some((block) => accesses.isHinted(block));
      const mayYetBe = progress.enteredHints < until && progress.mayEnterMore;
      if (!hinted && mayYetBe && waiting.length - done <= EARLY_ACCESSES.most) break;
      done++;
      if (blocks.length === 0) this.stream.unhinted++;
      accesses.report(blocks);
      progress.noteRead(read, hinted);
    }
    waiting.splice(0, done);
  }
}
