// The learning thread's entry point. It reads /proc and SQLite, which the daemon's event loop must not wait for.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { Learning } from "./learning";
import type { Call, Notice } from "./learning-thread";
import { askModel } from "./model-access";
import type { Settings } from "./settings";

const port = parentPort as MessagePort;
const tell = (notice: Notice): void => port.postMessage(notice);
let learning: Learning | undefined;

async function perform(call: Call): Promise<unknown> {
  if (call.method === "start")
    learning = new Learning(workerData as Settings, false, {
      guessed: (message) => tell({ guessed: message }),
      changed: () => learning !== undefined && tell({ status: learning.status() }),
      warn: (message) => tell({ warning: message }),
    });
  // Connections that close as the daemon stops still say so, after the model has been closed.
  if (learning === undefined) throw new PrefetchdError("failed", "the daemon is stopping");
  switch (call.method) {
    case "start":
      return learning.observe({ fanotify: ["."], inotify: ["."] });
    case "joinRun":
      return learning.joinRun(call.peer, call.command);
    case "ignore":
      return learning.ignore(call.peer);
    case "leave":
      return learning.leave(call.pid);
    case "model":
      return askModel(learning.model, call.uid, call.request);
    case "stop": {
      const stopping = learning;
      learning = undefined;
      return stopping.stop();
    }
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
