import { realpathSync } from "node:fs";
import type { Settings } from "../../daemon/settings";
import { type BytePath, readsJson } from "../../protocol/paths";
import type { Call } from "../command";
import { chunksOf, PathChecker, readList } from "../files/list-source";
import { startOwnEngine } from "./own-engine";

type Hint = (paths: BytePath[]) => Promise<void> | void;

/** Hints the list that is open as `fd`, as it arrives. */
export async function hintList(fd: number, flags: Call["flags"], hint: Hint): Promise<void> {
  for await (const paths of readList(flags.files as string, chunksOf(fd), flags, leaveDirectory())) {
    await hint(paths);
    // Yield to the event loop, so that a long list does not starve the engine.
    await new Promise(setImmediate);
  }
}

/** This process outlives the command by a moment, in which its working directory would keep a disk from unmounting. */
function leaveDirectory(): PathChecker {
  try {
    const directory = realpathSync.native(".", "latin1") as BytePath;
    process.chdir("/");
    return new PathChecker(() => directory);
  } catch {
    return new PathChecker();
  }
}

export async function ownEngine(commandPid: number, settings: Settings): Promise<Hint> {
  const { hintQueues } = await startOwnEngine(settings);
  const { ownPeer } = await import("../../kernel/addon");
  const { wholeFile } = await import("../../protocol/requests");
  const hintQueue = hintQueues.open({ ...ownPeer(), pid: commandPid });
  hintQueue.follow();
  return (paths) => hintQueue.hint(paths.map(wholeFile));
}

/** `fd` is a connection on which the launcher has said `hello` and `follow`. The daemon answers only to refuse. */
export async function olderDaemon(fd: number, onRefusal: (error: Error) => void): Promise<Hint> {
  const { Socket } = await import("node:net");
  const { createInterface } = await import("node:readline");
  const socket = new Socket({ fd });
  createInterface(socket)
    .on("line", (line) => onRefusal(new Error(`the daemon refused: ${JSON.parse(line).error?.message}`)))
    .on("error", () => {});
  return (paths) => new Promise((sent) => socket.write(`{"op":"hint","reads":${readsJson(paths)}}\n`, () => sent()));
}
