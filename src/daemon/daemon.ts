import pino from "pino";
import { PAGE_BYTES, preparePool } from "../io/addon";
import { socketToServe, stateDirOf } from "../protocol/locations";
import { Guesses } from "../sources/guesses";
import { SocketServer } from "../sources/socket-server";
import { Engine } from "./engine";
import { LearningThread } from "./learning-thread";
import { reportStatus } from "./report";
import { resolveSettings, type Settings } from "./settings";
import { lockStateDir } from "./state-lock";
import { packageVersion } from "./version";

const READY_THREADS = 64;

/** Runs until a signal says to stop. What was prefetched stays in the page cache. */
export async function serve(settings: Settings): Promise<void> {
  const stopped = new Promise<NodeJS.Signals>((stop) => {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"] as const) process.on(signal, stop);
  });
  // Node would open a debugging port, which any local user could reach.
  process.on("SIGUSR1", () => {});
  const log = pino(
    { level: settings["log-level"] ?? "info", base: undefined },
    pino.destination({ fd: 2, sync: true }),
  );
  const stateDir = stateDirOf(settings);
  // A default path must pass the same checks as a given one.
  const { socket = "" } = resolveSettings({ socket: socketToServe(settings) });
  lockStateDir(stateDir);

  const engine = new Engine({ cacheBytes: settings["cache-size"], policy: settings.policy });
  const guesses = new Guesses(engine.feeds);
  const learning = new LearningThread(settings, {
    guessed: (message) => guesses.apply(message),
    warn: (message) => log.warn(message),
  });
  await Promise.all([learning.call({ method: "start" }), preparePool(READY_THREADS)]);
  const server = new SocketServer({
    feeds: engine.feeds,
    status: (viewerUid) => ({ ...reportStatus(engine, viewerUid), ...learning.status }),
    joinRun: (peer, command) => learning.call({ method: "joinRun", peer, command }).then(Boolean, () => false),
    ignore: (peer) => void learning.call({ method: "ignore", peer }).catch(() => {}),
    leave: ({ pid }) => void learning.call({ method: "leave", pid }).catch(() => {}),
    askModel: (uid, request) => learning.call({ method: "model", uid, request }) as Promise<object>,
    onBug: (error) => log.error({ err: error }, "a request failed"),
  });
  await server.listen(socket);
  const capacityBytes = engine.manager.capacityPages * PAGE_BYTES;
  log.info(
    {
      version: packageVersion(),
      pid: process.pid,
      socket,
      stateDir,
      capacityBytes,
      observer: learning.status.observer.kind,
    },
    "listening",
  );

  const signal = await stopped;
  server.close();
  await learning.call({ method: "stop" }).catch((error: Error) => log.warn(error.message));
  engine.feeds.endAll();
  log.info({ signal, prefetch: reportStatus(engine, 0).prefetch }, "stopped");
}
