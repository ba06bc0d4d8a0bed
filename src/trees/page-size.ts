import { PAGE_SIZE_TRIALS } from "./tuning";

/**
 * Chooses whether a large file's next piece is read into huge pages. They usually take a fraction of the processor time. But
 * a virtual machine may give its free huge pages back to its host, and must then fault each in again, while small pages come
 * from memory that it still has. Nothing says which holds, and it changes as memory fills, so both are timed.
 */
export class PageSizeChoice {
  /** The recent processor time for a byte. */
  private readonly usPerByte: { huge?: number; small?: number } = {};
  private begun = 0;
  private ended = 0;

  /** The first two pieces try one size each, and the rest wait for their times. */
  get mayBegin(): boolean {
    return this.begun < 2 || this.ended >= 2;
  }

  /** Returns whether the piece is to have huge pages. */
  begin(): boolean {
    const { huge = Number.POSITIVE_INFINITY, small = Number.POSITIVE_INFINITY } = this.usPerByte;
    const isTrial = this.begun++ % PAGE_SIZE_TRIALS.every === 0;
    return huge < small !== isTrial;
  }

  /** `usPerByte` is undefined if some of the piece was not read. */
  end(isHuge: boolean, usPerByte: number | undefined): void {
    this.ended++;
    if (usPerByte === undefined) return;
    const size = isHuge ? "huge" : "small";
    const before = this.usPerByte[size] ?? usPerByte;
    this.usPerByte[size] = before + PAGE_SIZE_TRIALS.weight * (usPerByte - before);
  }
}
