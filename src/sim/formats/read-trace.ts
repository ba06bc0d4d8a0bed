import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { causeOf, errnoOf, PrefetchdError } from "../../protocol/errors";
import { TraceBuilder } from "../trace/builder";
import type { Trace } from "../trace/trace";
import { GUNZIP_CHUNK_BYTES, SAMPLE_BYTES } from "../tuning";
import { broken, type FormatOptions } from "./format";
import { isOracle, readOracle } from "./oracle";
import { TEXT_FORMATS, type TextFormatName, TextTrace } from "./text";

export type FormatName = TextFormatName | "oracleGeneral";
export const FORMAT_NAMES = [...Object.keys(TEXT_FORMATS), "oracleGeneral"] as FormatName[];

const OTHER_PACKERS = { "28b52ffd": "zstd", fd377a58: "xz", "425a6839": "bzip2", "504b0304": "zip" };

/** Reads a trace piece by piece, plain or gzipped. `name` is for errors. */
export async function readTrace(
  name: string,
  input: AsyncIterable<Buffer>,
  options: FormatOptions & { format?: FormatName },
): Promise<{ trace: Trace; notes: string[] }> {
  const builder = new TraceBuilder();
  try {
    const { start, chunks } = await unpacked(input);
    const { format = isOracle(start) ? "oracleGeneral" : undefined } = options;
    let notes: string[] = [];
    if (format === "oracleGeneral") await readOracle(chunks, builder, options);
    else notes = await new TextTrace(builder, options, format).read(start, chunks);
    if (builder.length === 0) throw broken(["it has no reads", ...notes].join("; "));
    return { trace: builder.finish(), notes };
  } catch (error) {
    const code = errnoOf(error);
    if (code === undefined) throw error;
    const cause = code.startsWith("Z_") ? `its gzip data is damaged (${(error as Error).message})` : causeOf(error);
    throw new PrefetchdError("failed", `${name}${/^(line|record) /.test(cause) ? "," : ":"} ${cause}`);
  }
}

async function unpacked(input: AsyncIterable<Buffer>): ReturnType<typeof peek> {
  const raw = await peek(input);
  const magic = raw.start.toString("hex", 0, 4);
  if (magic.startsWith("1f8b08")) {
    return peek(pipeline(Readable.from(raw.chunks), createGunzip({ chunkSize: GUNZIP_CHUNK_BYTES }), () => {}));
  }
  const packer = OTHER_PACKERS[magic as keyof typeof OTHER_PACKERS];
  if (packer !== undefined) throw broken(`it is packed with ${packer}; unpack it into "prefetchd simulate -"`);
  return raw;
}

/** The first bytes, and then everything from the beginning. */
async function peek(input: AsyncIterable<Buffer>): Promise<{ start: Buffer; chunks: AsyncIterable<Buffer> }> {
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
