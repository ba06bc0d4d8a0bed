import type { Name } from "./names";
import { pairs } from "./ppm/ranges";
import { type Evidence, type FileSample, noOrders, type Orders, type Predictor } from "./predictor";
import { SUREST, WHOLE_FILE } from "./tuning";

/**
 * A large file that is filling with scattered parts, and fast, is being read whole but out of order, as a model's weights
 * are. The kernel reads ahead only where it sees an order, so the rest is guessed.
 */
export class WholeFilePredictor implements Predictor {
  readonly kind = "whole";
  readonly evidence: Evidence = { prior: WHOLE_FILE.prior, hits: 0, misses: 0 };
  readonly hasMore = false;
  readonly needsOpens = false;

  /** What was in memory at the first look. Infinite once the file has been guessed. */
  private readonly firstBytes = new Map<Name, number>();
  private orders = noOrders();

  get isActive(): boolean {
    return this.orders.largeHints.length > 0;
  }

  opened(): void {}

  sampled({ name, sizeBytes, residentBytes, resident }: FileSample): void {
    const firstBytes = this.firstBytes.get(name) ?? residentBytes;
    const isFilling = residentBytes - firstBytes >= WHOLE_FILE.grownShare * sizeBytes;
    const parts = resident.length / 2;
    // Where the kernel's own reads are as large as ours, the device's bandwidth is the limit, and guesses only get in the way.
    const isScattered = parts >= WHOLE_FILE.parts && residentBytes / parts < WHOLE_FILE.pieceBytes;
    const isWhole = sizeBytes >= WHOLE_FILE.leastBytes && isFilling && isScattered;
    this.firstBytes.set(name, isWhole ? Number.POSITIVE_INFINITY : firstBytes);
    if (!isWhole) return;
    const runs = pairs(resident);
    for (let offset = 0, run = 0; offset < sizeBytes; offset += WHOLE_FILE.pieceBytes) {
      const length = Math.min(WHOLE_FILE.pieceBytes, sizeBytes - offset);
      while (run < runs.length && runs[run][0] + runs[run][1] < offset + length) run++;
      const isResident = run < runs.length && runs[run][0] <= offset;
      if (!isResident)
        this.orders.largeHints.push({ path: name, offset, length, probability: SUREST * WHOLE_FILE.prior });
    }
  }

  takeOrders(lead: number): Orders {
    if (lead === 0) return noOrders();
    const { orders } = this;
    this.orders = noOrders();
    return orders;
  }
}
