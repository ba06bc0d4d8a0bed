import { realpathSync, writeSync } from "node:fs";
import { resolve } from "node:path";
import { stateDirOf } from "../../client/locations";
import type { Settings } from "../../daemon/settings";
import { awaitEndedRuns, lockRun } from "../../model/run-locks";
import { type BytePath, pathToBytes } from "../../protocol/paths";
import { foldersOf } from "../process/invocation";
import { lastWords } from "../process/words";
import { startOwnLearning } from "./own-engine";

/**
 * Observes and prefetches for a command that is about to start, and then lets it start. Our last `wordCount` words
 * are its executable and its own words. Returns what to do when it has ended.
 */
export async function startLearning(pid: number, wordCount: number, given: Settings): Promise<() => Promise<void>> {
  const [executable, ...words] = lastWords(wordCount);
  const directory = realpathSync.native(".", "latin1") as BytePath;
  const stateDir = resolve(stateDirOf(given));
  const settings = { ...given, "state-dir": stateDir };

  await awaitEndedRuns(stateDir);
  const learning = await startOwnLearning(settings);
  const { ownPeer } = await import("../../kernel/addon");
  const unlock = lockRun(stateDir, pid);
  const folders = foldersOf(words.map((word) => pathToBytes(word).toString()));
  const observing = learning.observe({ fanotify: ["/"], inotify: folders });
  learning.joinRun({ ...ownPeer(), pid }, { executable, words, directory }, true);
  await observing;
  // This process outlives the command, and its working directory would keep a disk from unmounting.
  process.chdir("/");
  writeSync(1, "\n");
  return () => learning.stop().finally(unlock);
}
