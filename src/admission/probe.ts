import type { Credentials } from "../kernel/addon";
import { type Inspected, inspect } from "../kernel/inspect";
import type { Model } from "../model/model";
import { isFile, isProgram } from "../predict/names";
import type { Entry } from "../predict/ppm/entry";
import type { Program } from "../predict/ppm/program";
import { rangesToFetch } from "../predict/ppm/ranges";
import { runFrequency } from "../predict/ppm/run-frequency";
import { SMALL_BYTES } from "../predict/tuning";
import type { Read } from "../protocol/requests";
import { PROBE_PATIENCE_MS, PROBE_SAMPLE } from "./tuning";

/**
 * Checks the residency of a sample of the files that a program, or one that it starts, has opened lately, and calls `onCold`
 * if one is not in memory. Returns false if no file is known.
 */
export function probe(model: Model, program: Program, credentials: Credentials, onCold: () => void): boolean {
  const entries = usual(model, program, PROBE_SAMPLE.own);
  if (entries.length <= 1) return false;
  const children = entries
    .filter(({ name }) => isProgram(name) && name !== program.name)
    .slice(0, PROBE_SAMPLE.children);
  for (const { name } of children) entries.push(...usual(model, program.relative(name), PROBE_SAMPLE.ofEachChild));
  const reads = entries.filter(({ name }) => isFile(name)).map(partOf);
  if (reads.length === 0) return true;
  let isOut = true;
  // If this thread was busy, the reply may be waiting when the timer fires. The immediate lets it be delivered first.
  const patience = setTimeout(() => setImmediate(() => isOut && onCold()), PROBE_PATIENCE_MS);
  inspect(reads, credentials, true, (found) => {
    isOut = false;
    clearTimeout(patience);
    if (found.some((one, at) => mayBeCold(one, reads[at]))) onCold();
  });
  return true;
}

/** A sample of the entries that the program has opened in more than one recent run. */
function usual(model: Model, program: Program, count: number): Entry[] {
  const own = program.find(program.symbol);
  return own === undefined ? [] : model.sample(program, count).filter((entry) => runFrequency(entry, own) > 0);
}

function partOf(entry: Entry): Read {
  const [offset, length] = entry.ranges.length > 0 ? entry.ranges.slice(-2) : rangesToFetch(entry)[0];
  return { path: entry.name, offset, length: Math.min(length, SMALL_BYTES), probability: 1 };
}

function mayBeCold({ errno, sizeBytes, missing }: Inspected, { offset }: Read): boolean {
  return errno === 0 && sizeBytes > offset && (missing.length === 0 || missing.some(Boolean));
}
