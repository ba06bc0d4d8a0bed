// The learning thread's entry point. It reads /proc and SQLite, which the daemon's event loop must not wait for.
import { type MessagePort, parentPort } from "node:worker_threads";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { Learning } from "./learning";
import type { Call, Notice } from "./learning-thread";
import { askModel } from "./model-access";
import type { Settings } from "./settings";

const port = parentPort as MessagePort;
const tell = (notice: Notice): void => port.postMessage(notice);
let learning: Learning | undefined;

let current: Settings | undefined;
/** Settles when the latest `start` has. Other calls wait for it. */
let started: Promise<unknown> = Promise.resolve();

async function begin(settings: Settings): Promise<void> {
  await end();
  learning = new Learning(settings, false, {
    guessed: (message) => tell({ guessed: message }),
    changed: () => learning !== undefined && tell({ status: learning.status() }),
    warn: (message) => tell({ warning: message }),
  });
  await learning.observe({ fanotify: ["."], inotify: ["."] });
  current = settings;
}

async function end(): Promise<void> {
  const stopping = learning;
  learning = undefined;
  await stopping?.stop();
}

async function perform(call: Call): Promise<unknown> {
  await started;
  if (call.method === "start") {
    const starting = begin(call.settings).catch(async (error: unknown) => {
      if (current !== undefined) await begin(current);
      throw error;
    });
    started = starting.catch(() => {});
    return starting;
  }
  // Connections that close as the daemon stops still say so, after the model has been closed.
  if (learning === undefined) throw new PrefetchdError("failed", "the daemon is stopping");
  switch (call.method) {
    case "joinRun":
      return learning.joinRun(call.peer, call.command, call.inPlace);
    case "ignore":
      return learning.ignore(call.peer);
    case "leave":
      return learning.leave(call.pid);
    case "rest":
      return learning.rest(call.processRun);
    case "model":
      learning.endFinishedRuns();
      return askModel(learning.model, call.uid, call.request);
    case "stop":
      return end();
  }
}

port.on("message", ({ id, call }: { id: number; call: Call }) => {
  perform(call).then(
    (result) => {
      if (learning !== undefined && call.method !== "joinRun") tell({ status: learning.status() });
      tell({ id, result });
    },
    (error: unknown) => {
      if (!(error instanceof PrefetchdError)) tell({ warning: (error as Error).stack ?? causeOf(error) });
      tell({ id, error: { code: error instanceof PrefetchdError ? error.code : "internal", message: causeOf(error) } });
    },
  );
});
