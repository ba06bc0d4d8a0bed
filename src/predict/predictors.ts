import { PpmPredictor } from "./ppm/predictor";
import type { Predictor, RunContext } from "./predictor";

/** The predictors that may have something to say about a run. Where two guess the same file, the earlier has it. */
export function predictorsFor(run: RunContext): Predictor[] {
  return run.program.runs > 0 ? [new PpmPredictor(run)] : [];
}
