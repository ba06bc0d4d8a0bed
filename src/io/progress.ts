import type { BytePath } from "../protocol/paths";
import { type Credentials, type Peer, submit } from "./addon";

export interface OpenFile {
  path: BytePath;
  /** 0 for a mapping. */
  identity: number;
  offset: number;
}

/** The regular files that a process's descendants have open or mapped. */
export function sampleOpenFiles({ pid, credentials }: Peer, done: (files: OpenFile[]) => void): void {
  submit({ operation: "sample", credentials, paths: [], rows: [], argument: pid }, (numbers, paths) => {
    const names = paths.split("\0").slice(0, -1) as BytePath[];
    done(names.map((path, index) => ({ path, identity: numbers[2 * index], offset: numbers[2 * index + 1] })));
  });
}

/** Removes watches; given none, closes the watcher. */
export function unwatch(watcher: number, watches: number[], credentials: Credentials, done: () => void): void {
  submit({ operation: "unwatch", credentials, paths: [], rows: watches, argument: watcher }, done);
}
