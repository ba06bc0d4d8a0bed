import { once } from "node:events";
import { createServer } from "node:http";
import { formatMetrics } from "../formats/metrics";
import { causeOf, PrefetchdError } from "../protocol/errors";
import type { Status } from "../protocol/status";

const MAX_CONNECTIONS = 32;
const TIMEOUT_MS = 5000;
/** Any local user can ask, so a flood of requests gets the same page again. */
const PAGE_LIFE_MS = 100;

export async function serveMetrics(
  address: { host: string; port: number },
  status: () => Status,
): Promise<{ close(): void }> {
  let page = { text: "", untilMs: 0 };
  // Sockets time out by themselves, and Node's own check would wake a daemon at rest.
  const server = createServer({ connectionsCheckingInterval: 2 ** 31 - 1 }, ({ method, url }, response) => {
    if (url?.split("?")[0] !== "/metrics" || (method !== "GET" && method !== "HEAD")) {
      response.writeHead(404, { connection: "close" }).end("Only GET /metrics is served.\n");
      return;
    }
    if (performance.now() >= page.untilMs)
      page = { text: formatMetrics(status()), untilMs: performance.now() + PAGE_LIFE_MS };
    response
      .writeHead(200, { "content-type": "text/plain; version=0.0.4; charset=utf-8", connection: "close" })
      .end(page.text);
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.on("connection", (socket) => setTimeout(() => socket.destroy(), TIMEOUT_MS).unref());
  try {
    await once(server.listen(address), "listening");
  } catch (error) {
    throw new PrefetchdError(
      "failed",
      `cannot serve metrics on ${address.host} port ${address.port}: ${causeOf(error)}`,
    );
  }
  server.on("error", () => {});
  return { close: () => void server.close().closeAllConnections() };
}
