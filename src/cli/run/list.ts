// A `run` whose list, open as a descriptor, no daemon takes as it is.
import type { Settings } from "../../daemon/settings";
import type { BytePath } from "../../protocol/paths";
import { type Call, warn } from "../command";
import { chunksOf, isNulSeparated, readChunksOf, workingDirectory } from "../files/list-source";
import { startOwnEngine } from "./own-engine";

/** Hints the list as it arrives. */
type Hinter = (fd: number, flags: Call["flags"]) => Promise<unknown>;

export async function ownEngine(commandPid: number, settings: Settings): Promise<Hinter> {
  const { hintQueues } = await startOwnEngine(settings);
  const { ownPeer } = await import("../../kernel/addon");
  const { HintedList } = await import("../../server/hinted-list");
  const { ListReceiver } = await import("../../server/list-receiver");
  const hintQueue = hintQueues.open({ ...ownPeer(), pid: commandPid });
  hintQueue.follow();
  return async (fd, flags) => {
    const list = flags.files as string;
    const hinted = new HintedList(hintQueue);
    const form = { nulSeparated: isNulSeparated(list, flags), directory: leaveDirectory() };
    const receiver = new ListReceiver(form, hintQueue.peer.credentials, hinted);
    for await (const bytes of readChunksOf(list, chunksOf(fd))) {
      await receiver.take({ bytes, end: false });
      // Yield to the event loop, so that a long list does not starve the engine.
      await new Promise(setImmediate);
    }
    await receiver.take({ bytes: Buffer.alloc(0), end: true });
    if (await hinted.settled()) warn(hinted.unusable.describe(hinted.checked, hinted.isChecked));
  };
}

/** `connection` is one on which the launcher has said `hello` and `follow`. The daemon answers only to refuse. */
export async function olderDaemon(connection: number, onRefusal: (error: Error) => void): Promise<Hinter> {
  const { Socket } = await import("node:net");
  const { createInterface } = await import("node:readline");
  const { hintPlainly } = await import("../files/plain-hints");
  const socket = new Socket({ fd: connection });
  createInterface(socket)
    .on("line", (line) => onRefusal(new Error(`the daemon refused: ${JSON.parse(line).error?.message}`)))
    .on("error", () => {});
  const send = (request: object): Promise<unknown> =>
    new Promise((sent) => socket.write(`${JSON.stringify(request)}\n`, sent));
  return (fd, flags) => {
    const list = flags.files as string;
    return hintPlainly(list, chunksOf(fd), isNulSeparated(list, flags), leaveDirectory(), send);
  };
}

/** This process outlives the command by a moment, in which its working directory would keep a disk from unmounting. */
function leaveDirectory(): BytePath | undefined {
  const directory = workingDirectory();
  process.chdir("/");
  return directory;
}
