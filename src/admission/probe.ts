import type { Credentials } from "../kernel/addon";
import { type Inspected, inspect } from "../kernel/inspect";
import type { Model } from "../model/model";
import { isFile, isProgram } from "../predict/names";
import type { Entry } from "../predict/ppm/entry";
import type { Program } from "../predict/ppm/program";
import { rangesToFetch, SMALL_BYTES } from "../predict/ppm/ranges";
import { runFrequency } from "../predict/ppm/run-frequency";
import type { Read } from "../protocol/requests";

/** Of a program that is a tenth cold, a sample this large finds a cold file over 9 times in 10. */
const SAMPLE = { own: 32, children: 4, ofEachChild: 8 };
/** A probe that takes longer is waiting for a device. */
const PATIENCE_MS = 20;

/** Looks at a sample of the files that a program, or one that it starts, has opened lately. Returns false if none is known. */
export function probe(model: Model, program: Program, credentials: Credentials, onCold: () => void): boolean {
  const entries = usual(model, program, SAMPLE.own);
  if (entries.length <= 1) return false;
  const children = entries.filter(({ name }) => isProgram(name) && name !== program.name).slice(0, SAMPLE.children);
  for (const { name } of children) entries.push(...usual(model, program.relative(name), SAMPLE.ofEachChild));
  const reads = entries.filter(({ name }) => isFile(name)).map(partOf);
  if (reads.length === 0) return true;
  let isOut = true;
  // A reply that is due with the timer comes before an immediate.
  const patience = setTimeout(() => setImmediate(() => isOut && onCold()), PATIENCE_MS);
  inspect(reads, credentials, true, (found) => {
    isOut = false;
    clearTimeout(patience);
    if (found.some((one, at) => mayBeCold(one, reads[at]))) onCold();
  });
  return true;
}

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
