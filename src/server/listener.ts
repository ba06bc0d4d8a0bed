import { once } from "node:events";
import { chmodSync, lstatSync, mkdirSync, unlinkSync } from "node:fs";
import { createConnection, createServer, type Server, Socket } from "node:net";
import { dirname } from "node:path";
import { acceptWaiting, peerFactsOf, releaseClientRoot, widenSocket } from "../kernel/addon";
import { judgePeer, ownFacts } from "../kernel/peer";
import { accountOf } from "../kernel/rights";
import { isZombie } from "../kernel/zombie";
import { loadSchemas } from "../protocol/control";
import { causeOf, errnoOf, PrefetchdError } from "../protocol/errors";
import { LIMITS } from "../protocol/limits";
import { Connection } from "./connection";
import type { Usage } from "./quotas";
import { refusal } from "./replies";
import { RequestHandler, type Service } from "./request-handler";
import { ACCEPTS_PER_TURN, SOCKET_BUFFER_BYTES } from "./tuning";

/** Accepts connections on the Unix socket, finds out who each peer is, and holds each user to the limits on connections. */
export class Listener {
  private readonly server: Server = createServer({ allowHalfOpen: true }, (socket) => this.acceptAll(socket));
  private readonly sockets = new Set<Socket>();

  constructor(private readonly service: Service) {
    // Otherwise the first client's `hello` would wait for the library to load, and its command with it.
    loadSchemas();
  }

  /** Replaces a socket that no one listens on, or only a zombie, and nothing else. */
  async listen(path: string): Promise<void> {
    try {
      mkdirSync(dirname(path), { recursive: true });
      await removeStale(path);
      await new Promise<void>((listening, failed) => {
        this.server.once("error", failed).listen({ path, backlog: LIMITS.connectionsPerUser }, listening);
      });
      chmodSync(path, 0o666);
    } catch (error) {
      throw new PrefetchdError("failed", `cannot listen on ${path}: ${causeOf(error)}`);
    }
    this.server.on("error", (error) => this.service.onBug(error));
  }

  /** Takes a socket that the service manager is listening on. */
  async adopt(fd: number): Promise<void> {
    try {
      await once(this.server.listen({ fd, backlog: LIMITS.connectionsPerUser }), "listening");
      // A network socket has no peer whose rights we could take.
      if ((this.server.address() as { port?: number } | null)?.port !== undefined)
        throw new Error("it is not a Unix socket");
    } catch (error) {
      throw new PrefetchdError("failed", `cannot listen on the socket that was passed in: ${causeOf(error)}`);
    }
    this.server.on("error", (error) => this.service.onBug(error));
  }

  /** Also removes the socket file, if it is ours. */
  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  /** Also takes the connections that are waiting behind it. */
  private acceptAll(first: Socket): void {
    this.accept(first);
    for (let left = ACCEPTS_PER_TURN; left > 0; left--) {
      const fd = acceptWaiting(descriptorOf(this.server));
      if (fd < 0) return;
      this.accept(new Socket({ fd, allowHalfOpen: true, readable: true, writable: true }));
    }
  }

  private accept(socket: Socket): void {
    // A client that vanishes is routine, and "close" follows.
    socket.on("error", () => {});
    this.sockets.add(socket.on("close", () => this.sockets.delete(socket)));
    try {
      const fd = descriptorOf(socket);
      const peer = judgePeer(peerFactsOf(fd), ownFacts());
      const usage = this.service.hintQueues.usageOf(accountOf(peer.credentials));
      const limit = limitReached(usage);
      socket.on("close", () => releaseClientRoot(peer.credentials));
      if (limit === undefined) {
        widenSocket(fd, SOCKET_BUFFER_BYTES);
        new Connection(socket, new RequestHandler(peer, this.service), usage, (error) => this.service.onBug(error));
        return;
      }
      const error = new PrefetchdError("over_limit", limit);
      socket.end(refusal(undefined, error).line, () => socket.destroy());
    } catch (error) {
      this.service.onBug(error);
      socket.destroy();
    }
  }
}

function descriptorOf(end: Socket | Server): number {
  return (end as unknown as { _handle: { fd: number } })._handle.fd;
}

/** Counts a new connection, and returns the limit that it exceeds, if any. */
function limitReached(usage: Usage): string | undefined {
  const second = Math.floor(performance.now() / 1000);
  usage.arrivals = { second, count: usage.arrivals.second === second ? usage.arrivals.count + 1 : 1 };
  if (usage.connections >= LIMITS.connectionsPerUser) return `a user may have ${LIMITS.connectionsPerUser} connections`;
  const most = LIMITS.connectionsPerSecondPerUser;
  return usage.arrivals.count > most ? `a user may connect ${most} times a second` : undefined;
}

async function removeStale(path: string): Promise<void> {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing === undefined) return;
  if (!existing.isSocket()) throw new Error("something that is not a socket is there");
  const refused = await new Promise<boolean>((settle, fail) => {
    const probe = createConnection(path, () => {
      const listener = judgePeer(peerFactsOf(descriptorOf(probe)), ownFacts());
      releaseClientRoot(listener.credentials);
      probe.destroy();
      settle(isZombie(listener.pid));
    });
    probe.on("error", (error) => (errnoOf(error) === "ECONNREFUSED" ? settle(true) : fail(error)));
  });
  if (!refused) throw new Error("another daemon is already listening there");
  unlinkSync(path);
}
