import { getSystemErrorMap } from "node:util";
import { type ErrorCode, PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import type { Read } from "../protocol/requests";
import { type Batch, type Credentials, submit } from "./addon";
import { nowUs } from "./clock";

const INSPECTED_WIDTH = 8;
const COPIED_WIDTH = 3;
const CODES: Record<string, ErrorCode> = {
  ENOENT: "not_found",
  ENOTDIR: "not_found",
  EACCES: "forbidden",
  EPERM: "forbidden",
};

/** What a client's own open of a file found. */
export interface Inspected {
  probedAtUs: number;
  errno: number;
  identity: number;
  deviceNumber: number;
  sizeBytes: number;
  revision: number;
  /** See native/stamp.h. */
  stamp: number;
  isDevice: boolean;
  /** The pages that are not in the page cache, as a mask for each span of the range. Empty if unknown. */
  missing: Float64Array;
}

export interface Copied {
  /** Bytes read, or a negative errno. */
  result: number;
  sizeBytes: number;
  revision: number;
}

function batchOf(operation: Batch["operation"], reads: readonly Read[], credentials: Credentials): Batch {
  const rows: number[] = [];
  for (const { offset, length } of reads) rows.push(offset, Math.min(length, Number.MAX_SAFE_INTEGER));
  return { operation, credentials, paths: reads.map((read) => read.path), rows, argument: 0, urgent: true };
}

export function inspect(
  reads: readonly Read[],
  credentials: Credentials,
  withResidency: boolean,
  done: (found: Inspected[]) => void,
): void {
  const probedAtUs = nowUs();
  const batch = batchOf("inspect", reads, credentials);
  if (withResidency) batch.argument = LIMITS.readBytes;
  submit(batch, (numbers) => {
    let end = 0;
    const next = (): Inspected => {
      const at = end;
      end += INSPECTED_WIDTH + numbers[at + 7];
      return {
        probedAtUs,
        errno: numbers[at],
        identity: numbers[at + 1],
        deviceNumber: numbers[at + 2],
        sizeBytes: numbers[at + 3],
        revision: numbers[at + 4],
        stamp: numbers[at + 5],
        isDevice: numbers[at + 6] !== 0,
        missing: numbers.subarray(at + INSPECTED_WIDTH, end),
      };
    };
    done(reads.map(next));
  });
}

/** Reads straight from the files. `done` must refer to `targets`, so that they outlive the reads. */
export function copy(
  reads: readonly Read[],
  targets: Buffer[],
  credentials: Credentials,
  done: (results: Copied[]) => void,
): void {
  submit({ ...batchOf("copy", reads, credentials), targets }, (numbers) => {
    const resultAt = (at: number): Copied => ({
      result: numbers[at],
      sizeBytes: numbers[at + 1],
      revision: numbers[at + 2],
    });
    done(reads.map((_, index) => resultAt(COPIED_WIDTH * index)));
  });
}

export function fileError(errno: number): PrefetchdError {
  const [name, cause] = getSystemErrorMap().get(-errno) ?? [`errno ${errno}`, "the file system failed"];
  if (name === "ENOTSUP") return new PrefetchdError("unsupported", "the path is not a regular file or a block device");
  return new PrefetchdError(CODES[name] ?? "io_error", `cannot read the file: ${cause} (${name})`);
}
