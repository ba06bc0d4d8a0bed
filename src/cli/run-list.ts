import { PassThrough, type Writable } from "node:stream";
import { Link } from "../client/link";
import type { Settings } from "../daemon/settings";
import { socketsToTry } from "../protocol/locations";
import { type BytePath, readsJson } from "../protocol/paths";
import type { Call } from "./command";
import { openList, readList } from "./list-source";

export interface ListJob {
  files: string;
  flags: Call["flags"];
  settings: Settings;
  name: string;
  /** The command's stdin, when the list comes from ours. */
  stdin: Writable | null;
  giveUp(error: unknown): void;
}

type Hint = (paths: BytePath[]) => Promise<void> | void;

/** Hints a list for a command that is already running, to the daemon or else to an engine of our own. */
export async function prefetchList(job: ListJob): Promise<void> {
  const chunks = job.stdin === null ? openList(job.files) : shareStdin(job.stdin);
  const hint = (await throughDaemon(job)) ?? (await inProcess(job));
  for await (const paths of readList(job.files, chunks, job.flags)) {
    await hint(paths);
    // Signals and the command's exit must get through, however long the list.
    await new Promise(setImmediate);
  }
}

/** Neither side waits for the other: the command may never read its stdin, and the daemon may hang. */
function shareStdin(command: Writable): AsyncIterable<Buffer> {
  const copy = new PassThrough();
  const end = (): void => {
    command.end();
    copy.end();
  };
  command.on("error", () => {});
  process.stdin.on("end", end).on("error", end);
  process.stdin.on("data", (chunk: Buffer) => {
    if (command.writable) command.write(chunk);
    if (copy.writable) copy.write(chunk);
  });
  return copy;
}

async function throughDaemon({ settings, name, giveUp }: ListJob): Promise<Hint | undefined> {
  const link = await Link.open(socketsToTry(settings)).catch(() => undefined);
  if (link === undefined) return undefined;
  link.onRefusal = giveUp;
  void link.send({ op: "hello", name });
  void link.send({ op: "follow" });
  return (paths) => link.send({ op: "hint" }, readsJson(paths));
}

async function inProcess({ settings }: ListJob): Promise<Hint> {
  const { feeds } = await (await import("./own-engine")).startOwnEngine(settings);
  const { ownPeer } = await import("../io/addon");
  const { wholeFile } = await import("../protocol/requests");
  const feed = feeds.open(ownPeer());
  feed.follow();
  return (paths) => feed.hint(paths.map(wholeFile));
}
