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
