import { modelSettings } from "../../src/predict/ppm/settings";
import { readTrace } from "../../src/sim/formats/read-trace";
import { inventHints } from "../../src/sim/live/disclosure";
import { unitTime } from "../../src/sim/machine/model";
import { simulate } from "../../src/sim/simulate";
import { TraceBuilder } from "../../src/sim/trace/builder";
import { WeightedRuns } from "../../src/sim/weighted/policies";

/** A block trace of numbers, or of a string's letters. */
export function traceOf(blocks) {
  const builder = new TraceBuilder();
  const process = builder.addProcess();
  for (const block of blocks) builder.block(process, 0, typeof block === "string" ? block.charCodeAt(0) : block, 8192);
  return builder.finish();
}

export function run(policy, trace, capacity, model, { preload = 0, freeTime, ...given } = {}) {
  const quality = { share: 1, lead: 2 ** 30, wrong: 0, seed: 1, ...given };
  const hints = () => inventHints(trace, quality);
  const weighted = trace.weight && new WeightedRuns(trace, quality, freeTime);
  const machine = typeof model === "number" ? unitTime(model) : model;
  return simulate(policy, { trace, capacity, preload, hints, weighted, model: machine, learning: modelSettings({}) });
}

/** In pieces of `step` bytes, so that every boundary is tried. */
export function parse(content, options = {}, step = 7) {
  const bytes = Buffer.from(content);
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
  }
  return readTrace("trace", chunks(), { openBytes: 2 ** 20, columns: {}, ...options });
}

/** A trace of files, with each reference as `PATH:SPAN`, where a span is 128 KiB. */
export async function spansOf(lines, step = 2 ** 16) {
  const { trace, notes } = await parse(Array.isArray(lines) ? lines.join("\n") : lines, {}, step);
  // Files lie end to end, so each starts where the one before it ends.
  let end = 0;
  const base = trace.names.map((_, file) => {
    const start = end;
    for (const [block, of] of trace.file.entries())
      if (of === file) end = Math.max(end, trace.position[block] + 2 ** 17);
    return start;
  });
  const spanOf = (block) =>
    `${trace.names[trace.file[block]]}:${(trace.position[block] - base[trace.file[block]]) / 2 ** 17}`;
  return { spans: [...trace.block].map(spanOf).join(" "), notes, trace };
}
