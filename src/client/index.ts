// The client library. An application must work the same with no daemon, so every read can fall back to the file itself.
// It imports only Node and ../protocol, and checks its arguments by hand, so that it has no dependencies.
//
//   client.ts ─► read-each.ts ─► reading.ts ─► link.ts (one connection; channel.ts reopens it) ─► daemon
//                (plan.ts)           └───────► local.ts, when the daemon is absent, silent or refuses

import { DaemonClient } from "./client";
import type { Client, ConnectOptions } from "./types";

export type { Status } from "../protocol/status";
export type * from "./types";

/** Resolves whether or not there is a daemon. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  const client = new DaemonClient(options);
  await client.start();
  return client;
}
