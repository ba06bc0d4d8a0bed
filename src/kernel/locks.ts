import type { BytePath } from "../protocol/paths";
import { type Credentials, ownPeer, submit } from "./addon";
import { LoadRequest, load } from "./load";
import { LoadedFile } from "./records";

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
  const request = new LoadRequest();
  for (const { path, offset, length, identity } of ranges) request.add(path, offset, length, identity);
  const options = {
    takesDevices: true,
    refreshes: true,
    asksResidency: true,
    creditPages: Number.POSITIVE_INFINITY,
    locks: true,
  };
  return new Promise((done) =>
    load(request, { purpose: "pin", credentials, options }, (loaded) =>
      done(
        ranges.map(
          ({ length }, row) =>
            loaded.file(row, LoadedFile.error) || { address: loaded.file(row, LoadedFile.address), length },
        ),
      ),
    ),
  );
}

export function unlock(locks: readonly Lock[]): Promise<unknown> {
  const rows = locks.flatMap(({ address, length }) => (length > 0 ? [address, length] : []));
  if (rows.length === 0) return Promise.resolve();
  return new Promise((done) => submit({ operation: "unlock", credentials: ownPeer().credentials, rows }, done));
}
