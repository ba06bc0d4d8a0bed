import type { BytePath } from "../protocol/paths";
import { ownPeer, submit } from "./addon";

export interface Features {
  fanotifyErrno: number;
  inotifyErrno: number;
  aio: boolean;
  cachestat: boolean;
  openat2: boolean;
}

export function probeFeatures(): Promise<Features> {
  const { credentials } = ownPeer();
  return new Promise((done) =>
    submit(
      { operation: "features", credentials, paths: [], rows: [], argument: 0 },
      ([fanotifyErrno, inotifyErrno, aio, cachestat, openat2]) =>
        done({ fanotifyErrno, inotifyErrno, aio: aio !== 0, cachestat: cachestat !== 0, openat2: openat2 !== 0 }),
    ),
  );
}

/** Microseconds for each direct read of one page that succeeded. They run one after another. */
export function timeReads(places: readonly { path: BytePath; offset: number }[]): Promise<number[]> {
  const { credentials } = ownPeer();
  const [paths, rows] = [places.map(({ path }) => path), places.map(({ offset }) => offset)];
  return new Promise((done) =>
    submit({ operation: "timeReads", credentials, paths, rows, argument: 0 }, (numbers) =>
      done([...numbers].filter((us) => us >= 0)),
    ),
  );
}
