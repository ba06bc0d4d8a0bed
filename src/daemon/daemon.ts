import pino, { type Logger } from "pino";
import { PAGE_BYTES, preparePool } from "../io/addon";
import { socketToServe, stateDirOf } from "../protocol/locations";
import { Guesses } from "../sources/guesses";
import { SocketServer } from "../sources/socket-server";
import { Tapes } from "../sources/tapes";
import { Engine } from "./engine";
import { LearningThread } from "./learning-thread";
import { reportStatus } from "./report";
import { resolveSettings, type Settings } from "./settings";
import { lockStateDir } from "./state-lock";
import { packageVersion } from "./version";

const READY_THREADS = 64;

/** The parts, wired together. */
export class Daemon {
  private readonly engine: Engine;
  private readonly learning: LearningThread;
  private readonly server: SocketServer;

  private constructor(
    settings: Settings,
    private readonly log: Logger,
  ) {
    const engine = new Engine({ cacheBytes: settings["cache-size"], policy: settings.policy });
    const guesses = new Guesses(engine.feeds);
    const learning = new LearningThread(settings, {
      guessed: (message) => guesses.apply(message),
      warn: (message) => log.warn(message),
    });
    this.engine = engine;
    this.learning = learning;
    this.server = new SocketServer({
      feeds: engine.feeds,
      tapes: new Tapes(),
      status: (viewerUid) => ({ ...reportStatus(engine, viewerUid), ...learning.status }),
      joinRun: (peer, command) => learning.call({ method: "joinRun", peer, command }).then(Boolean, () => false),
      ignore: (peer) => void learning.call({ method: "ignore", peer }).catch(() => {}),
      leave: ({ pid }) => void learning.call({ method: "leave", pid }).catch(() => {}),
      askModel: (uid, request) => learning.call({ method: "model", uid, request }) as Promise<object>,
      onBug: (error) => log.error({ err: error }, "a request failed"),
    });
  }

  static async start(settings: Settings): Promise<Daemon> {
    const log = pino(
      { level: settings["log-level"] ?? "info", base: undefined },
      pino.destination({ fd: 2, sync: true }),
    );
    const stateDir = stateDirOf(settings);
    // A default path must pass the same checks as a given one.
    const { socket = "" } = resolveSettings({ socket: socketToServe(settings) });
    lockStateDir(stateDir);
    const daemon = new Daemon(settings, log);
    const { engine, learning, server } = daemon;
    await Promise.all([learning.call({ method: "start" }), preparePool(READY_THREADS)]);
    await server.listen(socket);
    const capacityBytes = engine.manager.capacityPages * PAGE_BYTES;
    const observer = learning.status.observer.kind;
    log.info({ version: packageVersion(), pid: process.pid, socket, stateDir, capacityBytes, observer }, "listening");
    return daemon;
  }

  /** What was prefetched stays in the page cache. */
  async stop(signal: string): Promise<void> {
    this.server.close();
    await this.learning.call({ method: "stop" }).catch((error: Error) => this.log.warn(error.message));
    this.engine.feeds.endAll();
    this.log.info({ signal, prefetch: reportStatus(this.engine, 0).prefetch }, "stopped");
  }
}

/** Runs until a signal says to stop. */
export async function serve(settings: Settings): Promise<void> {
  const stopped = new Promise<NodeJS.Signals>((stop) => {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"] as const) process.on(signal, stop);
  });
  // Node would open a debugging port, which any local user could reach.
  process.on("SIGUSR1", () => {});
  const daemon = await Daemon.start(settings);
  await daemon.stop(await stopped);
}
