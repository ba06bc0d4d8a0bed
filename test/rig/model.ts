import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ModelDatabase } from "../../src/model/database";
import { Model } from "../../src/model/model";
import { PpmPredictor } from "../../src/predict/ppm/predictor";
import { scratch } from "./files";

const SETTINGS = {
  order: 2,
  threshold: 0.1,
  partitionNodes: 16,
  countCeiling: 8,
  lookahead: 4096,
  isAtHand: () => false,
};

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

  /** Returns what was hinted before the first open, and in all. */
  function run(name, opens, settings = {}) {
    const predictor = new PpmPredictor(model.program(uid, programNamed(name)), { ...SETTINGS, ...settings });
    const result = { hints: [], cancels: 0, score: predictor.score };
    const collect = () => {
      do {
        const orders = predictor.takeOrders();
        result.hints.push(...orders.hints);
        result.cancels += orders.cancel;
      } while (predictor.isPlanning);
    };
    collect();
    result.atStart = result.hints.map(({ path }) => path);
    for (const path of opens) {
      predictor.opened(path);
      collect();
    }
    predictor.end();
    result.hinted = result.hints.map(({ path }) => path);
    return result;
  }
  const train = (name, ...runs) => runs.map((opens) => run(name, opens));
  return { model, path, warnings, close, run, train };
}
