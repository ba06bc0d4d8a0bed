import type { BytePath } from "../protocol/paths";
import { type Credentials, type Peer, submit } from "./addon";
import { pack, type SomeFields, Unpacker } from "./packing";
import { CountIoOptions, SampledFile, SampleOptions, UnwatchOptions } from "./records";

export interface OpenFile {
  path: BytePath;
  /** 0 for a mapping. */
  identity: number;
  offset: number;
}

/** The regular files that a process and its descendants have open or mapped. */
export function sampleOpenFiles({ pid, credentials }: Peer, done: (files: OpenFile[]) => void): void {
  submit({ operation: "sample", credentials, options: pack(SampleOptions, { pid }) }, (numbers, paths) => {
    const names = paths.split("\0").slice(0, -1) as BytePath[];
    const reply = new Unpacker(numbers);
    done(names.map((path) => ({ path, ...reply.next(SampledFile) })));
  });
}

/** Removes watches; given none, closes the watcher. */
export function unwatch(watcher: number, watches: number[], credentials: Credentials, done: () => void): void {
  submit({ operation: "unwatch", credentials, rows: watches, options: pack(UnwatchOptions, { watcher }) }, done);
}

export interface IoCounts {
  /** Returned by `read` and its kin, from any source. */
  readBytes: number;
  /** Asked of devices. */
  deviceBytes: number;
}

/**
 * What a process, and the children that it has waited for, have read so far. It is asked with the process's own rights,
 * so there is no answer once it has run a setuid program.
 */
export function countIo(
  { pid, credentials }: Peer,
  watch: SomeFields<typeof CountIoOptions>,
  done: (counts: IoCounts | undefined) => void,
): void {
  const options = pack(CountIoOptions, { ...watch, pid });
  submit({ operation: "countIo", credentials, options, urgent: true }, (_, text) => {
    const found = /^rchar: (\d+)$.*^read_bytes: (\d+)$/ms.exec(text);
    done(found === null ? undefined : { readBytes: Number(found[1]), deviceBytes: Number(found[2]) });
  });
}
