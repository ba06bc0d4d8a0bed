import { join } from "node:path";
import { Worker } from "node:worker_threads";
import type { Peer } from "../kernel/addon";
import type { Invocation } from "../kernel/processes";
import type { GuessMessage } from "../model/process-run";
import { causeOf, type ErrorCode, PrefetchdError } from "../protocol/errors";
import type { ModelRequest } from "../protocol/model";
import type { LearningStatus } from "./learning";
import type { Settings } from "./settings";
import { LEARNING_HEAP } from "./tuning";

export type Call =
  | { method: "start"; settings: Settings }
  | { method: "stop" }
  | { method: "joinRun"; peer: Peer; command: Invocation; inPlace: boolean }
  | { method: "ignore"; peer: Peer }
  | { method: "leave"; pid: number }
  | { method: "rest"; processRun: number }
  | { method: "model"; uid: number; request: ModelRequest };

export type Notice =
  | { guessed: GuessMessage }
  | { status: LearningStatus }
  | { warning: string }
  | { id: number; result?: unknown; error?: { code: ErrorCode; message: string } };

/** The daemon's end of the learning thread. If the thread fails, hints are still served. */
export class LearningThread {
  /** As the thread last told it; set once `start` has been answered. */
  status!: LearningStatus;

  private readonly worker: Worker;
  private readonly waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private lastId = 0;
  private failure: PrefetchdError | undefined;

  constructor(host: { guessed(message: GuessMessage): void; warn(message: string): void }) {
    this.worker = new Worker(join(__dirname, "learning-worker.js"), {
      resourceLimits: LEARNING_HEAP,
    });
    this.worker.on("message", (notice: Notice) => {
      if ("guessed" in notice) host.guessed(notice.guessed);
      else if ("status" in notice) this.status = notice.status;
      else if ("warning" in notice) host.warn(notice.warning);
      else {
        const waiter = this.waiting.get(notice.id);
        this.waiting.delete(notice.id);
        if (notice.error === undefined) waiter?.resolve(notice.result);
        else waiter?.reject(new PrefetchdError(notice.error.code, notice.error.message));
      }
    });
    this.worker.on("error", (error) => {
      this.failure = new PrefetchdError("failed", `learning has stopped: ${causeOf(error).split("\n")[0]}`);
      host.warn(`${this.failure.message}\n${error.stack}`);
      if (this.status !== undefined)
        this.status.observer = { ...this.status.observer, kind: "off", cost: "learning has failed; see the log" };
      for (const waiter of this.waiting.values()) waiter.reject(this.failure);
      this.waiting.clear();
    });
  }

  call(call: Call): Promise<unknown> {
    if (this.failure !== undefined) return Promise.reject(this.failure);
    const id = ++this.lastId;
    this.worker.postMessage({ id, call });
    return new Promise((resolve, reject) => this.waiting.set(id, { resolve, reject }));
  }
}
