// The page cache may hold a file in folios of up to a huge page, and drops a folio only whole. So evicting a range leaves
// the folios that cross its ends, which may be all of it. This drops a wider range, and reads back what was outside.
import { type Credentials, PAGE_BYTES } from "../kernel/addon";
import { pieceBytesFor } from "./pieces";
import { type Action, type Visited, type VisitRequest, visit } from "./visit";

const ALL = Number.POSITIVE_INFINITY;
/** Each try is this much wider than the last, so that little is read back where folios are small. */
const GROWTH = 4;

/** Whether a folio that crosses an end of the range may be what has kept some of it in memory. */
export function mayBeHeldByFolio({ from, to, sizeBytes, residentBytes }: Visited): boolean {
  return residentBytes > 0 && (from >= PAGE_BYTES || to < sizeBytes);
}

/** Resolves to what is in memory of the range in the end. */
export async function evictAcrossFolios(request: VisitRequest, credentials: Credentials): Promise<Visited> {
  const act = (action: Action, requests: VisitRequest[]): Promise<Visited[]> => {
    const options = { action, maxSizeBytes: ALL, maxAtOnce: ALL, creditBytes: ALL, wantsRuns: true };
    return new Promise((done) => visit(requests, credentials, options, done));
  };
  const between = (from: number, to: number): VisitRequest => ({ ...request, offset: from, length: to - from });
  const widestBytes = pieceBytesFor(PAGE_BYTES);
  let [left] = await act("look", [request]);
  const [from, to] = widened(left, PAGE_BYTES);
  const [start, end] = widened(left, widestBytes);
  const neighbours = await act("look", [between(start, from), between(to, end)]);
  for (let bytes = GROWTH * PAGE_BYTES; left.residentBytes > 0 && bytes < GROWTH * widestBytes; bytes *= GROWTH) {
    await act("evict", [between(...widened(left, Math.min(bytes, widestBytes)))]);
    [left] = await act("look", [request]);
  }
  const kept = neighbours.flatMap(({ runs }) =>
    Array.from({ length: runs.length / 2 }, (_, run) => between(runs[2 * run], runs[2 * run] + runs[2 * run + 1])),
  );
  if (kept.length === 0) return left;
  await act("warm", kept);
  return (await act("look", [request]))[0];
}

function widened({ from, to }: Visited, bytes: number): [from: number, to: number] {
  return [Math.floor(from / bytes) * bytes, Math.ceil(to / bytes) * bytes];
}
