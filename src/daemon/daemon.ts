import pino from "pino";
import { PAGE_BYTES } from "../io/addon";
import { SocketServer } from "../sources/socket-server";
import { Engine } from "./engine";
import { socketToServe, stateDirOf } from "./locations";
import { reportStatus } from "./report";
import { tuneRuntime } from "./runtime";
import { resolveSettings, type Settings } from "./settings";
import { lockStateDir } from "./state-lock";
import { packageVersion } from "./version";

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

  tuneRuntime("long");
  const engine = new Engine({ cacheBytes: settings["cache-size"] });
  const server = new SocketServer({
    feeds: engine.feeds,
    status: (viewerUid) => reportStatus(engine, viewerUid),
    onBug: (error) => log.error({ err: error }, "a request failed"),
  });
  await server.listen(socket);
  const capacityBytes = engine.manager.capacityPages * PAGE_BYTES;
  log.info({ version: packageVersion(), pid: process.pid, socket, stateDir, capacityBytes }, "listening");

  const signal = await stopped;
  server.close();
  engine.feeds.endAll();
  log.info({ signal, prefetch: reportStatus(engine, 0).prefetch }, "stopped");
}
