import { countBits, lowestBit } from "../columns";
import { EPOCH, ERA, NOWHERE, type PositionSet } from "../position-set";

/**
 * FORESTALL's test (Tomkins, 4.4): the first missing block that the device cannot deliver in time
 * even if it starts now and never rests. `queued` requests are already ahead of them all.
 *
 * An epoch is passed in one step when its whole count could be fetched before the epoch begins,
 * and looked into otherwise. So unlike the epochs of 4.8.3 the answer is exact, and since slack
 * grows with distance, far hints cost one step an era.
 */
export function findConstraint(
  missing: PositionSet,
  cursor: number,
  queued: number,
  fetchesPerAccess: number,
  end: number = missing.size,
): number {
  if (missing.count === 0) return NOWHERE;
  const { words, epochs, eras } = missing;
  const size = Math.min(end, missing.size);
  let fetches = queued;
  for (let at = cursor; at < size; ) {
    const slack = Math.max(0, (at - cursor + 1) * fetchesPerAccess - fetches);
    // Every position that is left adds one fetch at most.
    const worstLoss = 1 + Math.max(0, 1 - fetchesPerAccess) * (size - at);
    if (slack >= Math.min(worstLoss, missing.count + queued - fetches)) return NOWHERE;
    if (at % ERA === 0 && eras[at / ERA] <= slack) {
      fetches += eras[at / ERA];
      at += ERA;
    } else if (at % EPOCH === 0 && epochs[at / EPOCH] <= slack) {
      fetches += epochs[at / EPOCH];
      at += EPOCH;
    } else {
      const bits = words[at >>> 5] >>> at;
      if (countBits(bits) <= slack) {
        fetches += countBits(bits);
        at = (at | 31) + 1;
      } else {
        at += lowestBit(bits);
        if (++fetches > (at - cursor + 1) * fetchesPerAccess) return at;
        at++;
      }
    }
  }
  return NOWHERE;
}
