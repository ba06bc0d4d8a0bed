import type { BytePath } from "../protocol/paths";
import { type Credentials, ownPeer, submit } from "./addon";

/** A range that is mapped and locked in memory. */
export interface Lock {
  address: number;
  length: number;
}

/** Resolves to a lock or an errno for each. Offsets are multiples of a page. */
export function lock(
  ranges: readonly { path: BytePath; offset: number; length: number; identity: number }[],
  credentials: Credentials,
): Promise<(Lock | number)[]> {
  const paths = ranges.map(({ path }) => path);
  const rows = ranges.flatMap(({ offset, length, identity }) => [offset, length, identity]);
  return new Promise((done) =>
    submit({ operation: "lock", credentials, paths, rows, argument: 0 }, (numbers) =>
      done(ranges.map(({ length }, at) => numbers[2 * at] || { address: numbers[2 * at + 1], length })),
    ),
  );
}

export function unlock(locks: readonly Lock[]): Promise<unknown> {
  const rows = locks.flatMap(({ address, length }) => (length > 0 ? [address, length] : []));
  if (rows.length === 0) return Promise.resolve();
  return new Promise((done) =>
    submit({ operation: "unlock", credentials: ownPeer().credentials, paths: [], rows, argument: 0 }, done),
  );
}
