import type { Account } from "../admission/account";
import type { Admission } from "../admission/admission";
import type { Peer } from "../kernel/addon";
import type { Model } from "../model/model";
import { UNKNOWN_PROGRAM } from "../predict/names";
import type { Learner } from "./learner";
import { CLIENTS } from "./tuning";

/** What a client's hints have come to since the engine last said. */
export interface HintedFigures {
  fetchedBytes: number;
  wastedBytes: number;
  savedMs: number;
  costMs: number;
}

/** Enters the programs that disclose their reads in the same books as those that are guessed for. */
export class Clients {
  private readonly accounts = new Map<number, Account>();

  constructor(
    private readonly admission: Admission,
    private readonly learner: Learner,
    private readonly model: Model,
  ) {}

  /** Its name is read a moment later, when a `run` has become its command and the first fetches are under way. */
  joined({ pid }: Peer): void {
    this.accounts.delete(pid);
    const { processes, runs } = this.learner;
    setTimeout(() => {
      const process = pid === 0 ? undefined : processes.find(pid);
      const name = process && (process.name ?? processes.identify(process, true));
      if (process === undefined || name === undefined || this.accounts.has(pid)) return;
      process.activeAtMs = performance.now();
      this.keep(pid, runs.name(process, name));
      this.learner.takeCostMs();
      this.learner.batchEnded();
    }, CLIENTS.nameAfterMs).unref();
  }

  hinted({ pid, credentials }: Peer, { savedMs, ...figures }: HintedFigures): void {
    const account =
      this.accounts.get(pid) ?? this.admission.account(this.model.program(credentials.uid, UNKNOWN_PROGRAM));
    this.keep(pid, account);
    account.add(figures);
    if (savedMs > 0) account.saved("hints", savedMs);
    else if (!account.wasHelped) account.add({ reason: figures.fetchedBytes > 0 ? "unreported" : "cached" });
  }

  private keep(pid: number, account: Account): void {
    if (this.accounts.set(pid, account).size > CLIENTS.most)
      this.accounts.delete(this.accounts.keys().next().value as number);
  }
}
