// From a file's bytes to a trace's bytes: gzip is unpacked, and other containers are named.
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { GUNZIP, SAMPLE_BYTES } from "../tuning";
import { broken } from "./format";

export interface Input {
  /** The first bytes. */
  start: Buffer;
  /** Everything, from the beginning. */
  chunks: AsyncIterable<Buffer>;
}

const INTO_STDIN = 'into "prefetchd simulate -"';
/** By the first four bytes, in hexadecimal. */
const OTHER_PACKERS = {
  zstd: /^28b52ffd/,
  xz: /^fd377a58/,
  bzip2: /^425a683[1-9]/,
  zip: /^504b0304/,
  lz4: /^04224d18/,
};
/** BLK_IO_TRACE_MAGIC and version 7, in either byte order. */
const BLKTRACE = /^(07746165|65617407)/;

export async function unpack(bytes: AsyncIterable<Buffer>): Promise<Input> {
  const raw = await peek(bytes);
  const input = raw.start.toString("hex", 0, 3) === "1f8b08" ? await peek(gunzipped(raw.chunks)) : raw;
  const { start } = input;
  const magic = start.toString("hex", 0, 4);
  const packer = Object.entries(OTHER_PACKERS).find(([, pattern]) => pattern.test(magic))?.[0];
  if (packer !== undefined) throw broken(`it is packed with ${packer}; unpack it ${INTO_STDIN}`);
  if (magic.startsWith("1f8b08")) throw broken(`it is gzipped twice; unpack it ${INTO_STDIN}`);
  if (/^ustar( {2})?\0/.test(start.toString("latin1", 257, 265))) {
    throw broken(`it is a tar archive; pipe "tar -xOf ARCHIVE MEMBER" ${INTO_STDIN}`);
  }
  if (BLKTRACE.test(magic)) throw broken(`it is blktrace's binary output; pipe "blkparse -i FILE" ${INTO_STDIN}`);
  if (start.length >= SAMPLE_BYTES && start.subarray(0, SAMPLE_BYTES).every((byte) => byte === 0)) {
    throw broken(`it is no trace: its first ${SAMPLE_BYTES} bytes are all zero`);
  }
  return input;
}

async function* gunzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: GUNZIP.chunkBytes });
  let bytes = 0;
  for await (const chunk of pipeline(Readable.from(chunks), gunzip, () => {})) {
    bytes += chunk.length;
    if (bytes > GUNZIP.freeBytes && bytes > GUNZIP.ratio * gunzip.bytesWritten) {
      throw broken(
        `it unpacks to over ${GUNZIP.freeBytes / 2 ** 20} MiB and over the limit of ${GUNZIP.ratio} times its size; ` +
          `if that is meant, unpack it ${INTO_STDIN}`,
      );
    }
    yield chunk;
  }
}

async function peek(input: AsyncIterable<Buffer>): Promise<Input> {
  const iterator = input[Symbol.asyncIterator]();
  let start: Buffer = Buffer.alloc(0);
  while (start.length < SAMPLE_BYTES) {
    const { done, value } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, chunks: chunks() };
}
