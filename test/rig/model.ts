import { join } from "node:path";
import { onTestFinished } from "vitest";
import { Admission } from "../../src/admission/admission";
import { ProcessRun } from "../../src/admission/process-run";
import { ModelDatabase } from "../../src/model/database";
import { Model } from "../../src/model/model";
import { scratch } from "./files";

export const SETTINGS = {
  order: 2,
  threshold: 0.1,
  partitionNodes: 16,
  countCeiling: 8,
  lookahead: 4096,
};

export const IDLE_MACHINE = { readTotals: () => ({ reads: 0, ms: 0 }), isAlive: () => true, hasIdleCore: () => true };

export const programNamed = (name) => `/programs/${name}\0\0\0process`;
export const files = (prefix, count) => Array.from({ length: count }, (_, index) => `/${prefix}/${index}`);

/** A real model in a real database, taught without an observer. */
export function openModel({ path = join(scratch(), "model.db"), maxBytes = 2 ** 30, nowSeconds, uid = 0 } = {}) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const model = new Model(new ModelDatabase({ path, maxBytes, warn, nowSeconds }), { warn, saved() {} });
  const close = () => {
    model.save();
    model.database.close();
  };
  onTestFinished(close);

  /** One cold run on a slow disk. Returns what was hinted before the first open, and in all. */
  function run(name, opens, { directory, ...settings } = {}) {
    const admission = new Admission(() => 0, IDLE_MACHINE);
    const result = { hints: [], cancels: 0, score: admission.score };
    const send = ({ hints, cancel }) => {
      result.hints.push(...hints);
      result.cancels += cancel;
    };
    const job = admission.begin({ isForced: true, send });
    const processRun = new ProcessRun(admission, job, admission.account(model.program(uid, programNamed(name))), {
      settings: { ...SETTINGS, ...settings },
      invocation: directory && { executable: name, words: [], directory },
    });
    const collect = () => {
      do processRun.guess();
      while (processRun.isPlanning);
      job.ledger.flush(false);
    };
    collect();
    result.atStart = result.hints.map(({ path }) => path);
    for (const path of opens) {
      processRun.opened(path);
      collect();
    }
    processRun.end();
    processRun.close();
    result.hinted = result.hints.map(({ path }) => path);
    return result;
  }
  const train = (name, ...runs) => runs.map((opens) => run(name, opens));
  return { model, path, warnings, close, run, train };
}
