import type { TraceBuilder } from "../trace/builder";
import { broken, type FormatOptions } from "./format";

const RECORD_BYTES = 24;
const BLOCK_BYTES = 4096;

/** libCacheSim's oracleGeneral: u32 seconds, u64 id, u32 size, i64 next use. Each object is one block. */
export async function readOracle(
  chunks: AsyncIterable<Buffer>,
  builder: TraceBuilder,
  { blockBytes = BLOCK_BYTES }: FormatOptions,
): Promise<void> {
  const process = builder.addProcess();
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    let at = 0;
    for (; at + RECORD_BYTES <= bytes.length; at += RECORD_BYTES) {
      if (!isPlausible(bytes, at)) throw broken(`record ${builder.length + 1} has no valid next use`);
      builder.block(process, bytes.readInt32LE(at + 8), bytes.readUInt32LE(at + 4), blockBytes);
    }
    rest = bytes.subarray(at);
  }
  if (rest.length > 0)
    throw broken(`record ${builder.length + 1} is cut short: ${rest.length} of ${RECORD_BYTES} bytes`);
}

export function isOracle(start: Buffer): boolean {
  for (let at = 0; at + RECORD_BYTES <= Math.min(start.length, 16 * RECORD_BYTES); at += RECORD_BYTES) {
    if (!isPlausible(start, at)) return false;
  }
  return start.length >= RECORD_BYTES;
}

/** The next use is a record's number, or -1 or the greatest value for none. No text looks like that. */
function isPlausible(bytes: Buffer, at: number): boolean {
  const high = bytes.readInt32LE(at + 20);
  return (high >= -1 && high < 256) || high === 2 ** 31 - 1;
}
