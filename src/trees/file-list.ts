// The files that a pass found, for listing in order of path. Tasks end in any order, so nothing can be listed until the
// pass is over, and an object for each of a million files would take a gigabyte. This is a merge sort that keeps its
// sorted batches compressed: neighbouring paths are much alike, so a file takes a few bytes, and no temporary file is needed.
import type { BytePath } from "../protocol/paths";
import { FILE_LIST } from "./tuning";
import type { Visited } from "./visit";

export interface ListedFile {
  path: BytePath;
  from: number;
  to: number;
  sizeBytes: number;
  /** -1 if the kernel will not say. */
  residentBytes: number;
  /** Offset and length of each resident run. */
  runs: number[];
}

type Row = [path: BytePath, from: number, to: number, sizeBytes: number, residentBytes: number, runs: number[]];

export class FileList implements Iterable<ListedFile> {
  /** Each is sorted, and cut into chunks, so that a merge has only one chunk of each unpacked. */
  private readonly batches: string[][] = [];
  private latest: Row[] = [];

  constructor(private readonly batchFiles: number = FILE_LIST.batchFiles) {}

  add(path: BytePath, { from, to, sizeBytes, residentBytes, runs }: Visited): void {
    if (this.latest.push([path, from, to, sizeBytes, residentBytes, Array.from(runs)]) < this.batchFiles) return;
    const rows = this.latest.sort(byPath);
    const chunks: string[] = [];
    for (let at = 0; at < rows.length; at += FILE_LIST.chunkFiles)
      chunks.push(pack(rows.slice(at, at + FILE_LIST.chunkFiles)));
    this.batches.push(chunks);
    this.latest = [];
  }

  *[Symbol.iterator](): Generator<ListedFile> {
    const sorted = merge([...this.batches.map(unpack), this.latest.sort(byPath).values()]);
    for (const [path, from, to, sizeBytes, residentBytes, runs] of sorted)
      yield { path, from, to, sizeBytes, residentBytes, runs };
  }
}

function byPath(a: Row, b: Row): number {
  return a[0] < b[0] ? -1 : 1;
}

/** Loaded on demand, since most lists fit in one batch. */
function zlib(): typeof import("node:zlib") {
  return require("node:zlib");
}

/** A string, because a small Buffer would keep zlib's whole output buffer alive. */
function pack(rows: Row[]): string {
  return zlib().deflateRawSync(JSON.stringify(rows), { level: 1 }).toString("latin1");
}

function* unpack(chunks: string[]): Generator<Row> {
  for (const chunk of chunks)
    yield* JSON.parse(zlib().inflateRawSync(Buffer.from(chunk, "latin1")).toString()) as Row[];
}

/** Merges halves, so that a row is compared once for each doubling of the sources. */
function* merge(sources: IterableIterator<Row>[]): Generator<Row> {
  if (sources.length === 1) return yield* sources[0];
  const half = sources.length >> 1;
  const right = merge(sources.slice(half));
  let next = right.next();
  for (const row of merge(sources.slice(0, half))) {
    for (; !next.done && byPath(next.value, row) < 0; next = right.next()) yield next.value;
    yield row;
  }
  for (; !next.done; next = right.next()) yield next.value;
}
