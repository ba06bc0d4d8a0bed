import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { Link } from "../client/link";
import type { Settings } from "../daemon/settings";
import type { Invocation } from "../io/processes";
import { LIMITS } from "../protocol/limits";
import { socketsForModel } from "../protocol/locations";
import { nameToWire } from "../protocol/model";
import { type BytePath, pathFromText } from "../protocol/paths";
import { placesOf } from "./child";
import { warn } from "./command";

/** The longest that a daemon may keep the command from starting. */
const DAEMON_WAIT_MS = 500;

/** Has the command's opens observed and prefetched, by the daemon if it would see them. Returns what to do when it ends. */
export async function prepareLearnedRun(words: string[], settings: Settings): Promise<() => Promise<void>> {
  const command = invocationOf(words);
  if (command === undefined) return async () => {};
  if (await daemonWatches(command, settings)) return async () => {};

  const { feeds, speculation } = await (await import("./own-engine")).startOwnEngine(settings);
  const { ownPeer } = await import("../io/addon");
  const { Learning } = await import("../daemon/learning");
  const { Guesses } = await import("../sources/learning/guesses");
  const guesses = new Guesses(feeds, () => speculation.isWanted());
  const learning = new Learning(settings, true, {
    guessed: (message) => guesses.apply(message),
    changed: () => {},
    warn,
  });
  const observing = learning.observe({ fanotify: ["/"], inotify: foldersOf(words) });
  learning.joinRun(ownPeer(), command);
  await observing;
  return () => learning.stop();
}

/** Nothing if there is no such command. */
export function invocationOf(words: string[]): Invocation | undefined {
  const executable = findExecutable(words[0]);
  if (executable === undefined) return undefined;
  return {
    executable: realpathSync.native(executable, "latin1") as BytePath,
    words: words.slice(0, LIMITS.commandWords).map(pathFromText),
    directory: realpathSync.native(".", "latin1") as BytePath,
  };
}

async function daemonWatches({ executable, words, directory }: Invocation, settings: Settings): Promise<boolean> {
  const link = await Link.open(socketsForModel(settings)).catch(() => undefined);
  if (link === undefined) return false;
  const request = {
    op: "run",
    executable: nameToWire(executable),
    words: words.map(nameToWire),
    directory: nameToWire(directory),
  };
  const watching = await link.request(request, { timeoutMs: DAEMON_WAIT_MS }).then(
    (reply) => reply.watching === true,
    () => false,
  );
  if (!watching) link.close();
  return watching;
}

/** Where a command is likely to read: here, and beside the files that it names. */
export function foldersOf(words: string[]): string[] {
  const named = words.slice(0, LIMITS.commandWords).filter((word) => word.includes("/"));
  const folders = named.flatMap((word) => {
    try {
      return statSync(word).isDirectory() ? word : dirname(word);
    } catch {
      return [];
    }
  });
  return [...new Set([".", ...folders])];
}

function findExecutable(name: string): string | undefined {
  return placesOf(name).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}
