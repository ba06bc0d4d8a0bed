/**
 * Splits free time among the commands that may come next (Tomkins, 9.7), so that whichever comes, the wait is the least
 * multiple of the wait had all the time gone to it. The cheaper command gets more: with costs 10 and 2 and one unit of
 * time, they get 0.1 and 0.9, and either wait is 1.1 times the best.
 */
export function splitFreeTime(costs: readonly number[], time: number): number[] {
  const shares = costs.map(() => 0);
  const cheapestFirst = [...costs.keys()].sort((a, b) => costs[a] - costs[b]);
  let left = time;
  // One who knew the command would not wait for these at all, so they are finished first.
  for (const at of cheapestFirst.filter((at) => costs[at] <= time)) {
    shares[at] = Math.min(costs[at], left);
    left -= shares[at];
  }
  // Each of the rest waits `ratio` times its best, unless it does better than that with no share.
  for (const sharing = cheapestFirst.filter((at) => costs[at] > time); sharing.length > 0; sharing.pop()) {
    const total = sharing.reduce((sum, at) => sum + costs[at], 0);
    const ratio = (total - left) / (total - sharing.length * time);
    const shareOf = (at: number): number => costs[at] - ratio * (costs[at] - time);
    if (sharing.some((at) => shareOf(at) < 0)) continue;
    for (const at of sharing) shares[at] = shareOf(at);
    break;
  }
  return shares;
}
