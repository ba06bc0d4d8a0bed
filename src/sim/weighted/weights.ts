import { asFolder, type BytePath } from "../../protocol/paths";
import type { Trace } from "../trace/trace";

export interface WeightRule {
  /** For a trace of files: a file, or a folder and all under it. */
  path?: BytePath;
  /** For a block trace. */
  blocks?: { first: number; last: number };
  weight: number;
}

/** The trace with weights, and the rules that named none of its pages. A later rule wins, and other pages weigh 1. */
export function weigh<Rule extends WeightRule>(trace: Trace, rules: readonly Rule[]): { trace: Trace; unused: Rule[] } {
  const weight = new Float64Array(trace.bytes.length).fill(1);
  const unused = trace.names.length > 0 ? weighFiles(trace, rules, weight) : weighBlocks(trace, rules, weight);
  return { trace: { ...trace, weight }, unused };
}

function weighBlocks<Rule extends WeightRule>(trace: Trace, rules: readonly Rule[], weights: Float64Array): Rule[] {
  // A numbered block has the high half of its number in `file`. A block of a volume has a negative one there.
  const numbers = trace.address.map((address, block) => Math.max(0, trace.file[block]) * 2 ** 32 + address);
  const blocks = Int32Array.from(numbers.keys()).sort((a, b) => numbers[a] - numbers[b]);
  return rules.filter(({ blocks: range, weight }) => {
    if (range === undefined) return true;
    const start = countWhile(blocks, (block) => numbers[block] < range.first);
    const end = countWhile(blocks, (block) => numbers[block] <= range.last);
    for (let at = start; at < end; at++) weights[blocks[at]] = weight;
    return start === end;
  });
}

function weighFiles<Rule extends WeightRule>(trace: Trace, rules: readonly Rule[], weights: Float64Array): Rule[] {
  // With a slash after each, a name and all that lies under it sort together.
  const names = trace.names.map(asFolder);
  const files = Int32Array.from(names.keys()).sort((a, b) => (names[a] < names[b] ? -1 : 1));
  const ofFile = new Float64Array(names.length).fill(1);
  const unused = rules.filter(({ path, weight }) => {
    if (path === undefined) return true;
    const top = asFolder(path);
    const start = countWhile(files, (file) => names[file] < top);
    const end = countWhile(files, (file) => names[file] < top || names[file].startsWith(top));
    for (let at = start; at < end; at++) ofFile[files[at]] = weight;
    return start === end;
  });
  for (const [block, file] of trace.file.entries()) weights[block] = ofFile[file];
  return unused;
}

/** How many items pass, given that those which do come first. */
function countWhile(items: Int32Array, passes: (item: number) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}
