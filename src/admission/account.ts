import type { Program } from "../predict/ppm/program";
import type { PredictorKind } from "../protocol/status";
import type { Allowance } from "./allowance";
import type { Books, Figures, Reason } from "./books";
import { WAIT_SHARE } from "./tuning";

/** What admission remembers of a program between its runs. */
export interface Payoff {
  /** What watching it may cost beyond what it earns, in waits. */
  readonly advance: Allowance;
  /** What each predictor's wasted reads have cost, less what its good ones saved. Never below 0. */
  readonly lossMs: Map<PredictorKind, number>;
}

/** One run's entry in the books, whether or not the run is followed. */
export class Account {
  /** This run's own part of the books. */
  readonly totals = { waitedMs: 0, savedMs: 0, fetchedBytes: 0 };
  isCold = false;
  /** A guess has saved it a wait, or one made for it has saved its child one. */
  wasHelped = false;
  readonly helpedBy = new Set<PredictorKind>();
  /** Why the latest guesses were not made, or came to nothing. */
  obstacle: Reason | undefined;

  constructor(
    readonly program: Program,
    readonly payoff: Payoff,
    private readonly books: readonly Books[],
  ) {
    this.add({ runs: 1 });
  }

  add(change: Partial<Figures>): void {
    for (const figure of ["waitedMs", "savedMs", "fetchedBytes"] as const) this.totals[figure] += change[figure] ?? 0;
    for (const books of this.books) books.add(this.program.uid, this.program.name, change);
  }

  foundCold(): void {
    if (!this.isCold) this.add({ coldRuns: 1 });
    this.isCold = true;
  }

  waited(waitedMs: number): void {
    this.foundCold();
    this.add({ waitedMs });
    for (const kind of this.payoff.lossMs.keys()) this.lose(kind, -WAIT_SHARE * waitedMs);
  }

  saved(kind: PredictorKind, savedMs: number): void {
    this.foundCold();
    this.wasHelped = true;
    this.helpedBy.add(kind);
    this.add({ savedMs, savedBy: { [kind]: savedMs }, reason: null });
  }

  /** A negative loss is a gain. */
  lose(kind: PredictorKind, ms: number): void {
    this.payoff.lossMs.set(kind, Math.max(0, (this.payoff.lossMs.get(kind) ?? 0) + ms));
  }
}
