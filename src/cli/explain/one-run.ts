import { resolve } from "node:path";
import { Link } from "../../client/link";
import { socketsForModel, stateDirOf } from "../../client/locations";
import type { Settings } from "../../daemon/settings";
import type { Invocation } from "../../kernel/processes";
import { awaitEndedRuns } from "../../model/run-locks";
import { causeOf } from "../../protocol/errors";
import { nameToWire } from "../../protocol/model";
import type { ProgramStatus } from "../../protocol/status";
import { warn } from "../command";
import { type Child, startChild } from "../process/child";
import { foldersOf, invocationOf } from "../process/invocation";
import { startOwnLearning } from "../run/own-engine";

/** Ends the run, and resolves to its figures. */
type Finish = () => Promise<ProgramStatus[]>;

/** Runs a command as our child, observed by the daemon or else by us. There are no `programs` if it could not be observed. */
export async function explainRun(
  words: string[],
  settings: Settings,
): Promise<{ end: Awaited<Child["ended"]>; programs: ProgramStatus[] | undefined }> {
  const invocation = invocationOf(words);
  const giveUp = (error: unknown): undefined => void warn(`cannot explain this run: ${causeOf(error)}`);
  const observe = async (command: Invocation): Promise<Finish> =>
    (await joinDaemon(command, settings)) ?? observeHere(command, words, settings);
  const finish = invocation && (await observe(invocation).catch(giveUp));
  const end = await startChild(words).ended;
  return { end, programs: await finish?.().catch(giveUp) };
}

async function joinDaemon(
  { executable, directory, words }: Invocation,
  settings: Settings,
): Promise<Finish | undefined> {
  const link = await Link.open(socketsForModel(settings)).catch(() => undefined);
  const command = {
    executable: nameToWire(executable),
    directory: nameToWire(directory),
    words: words.map(nameToWire),
  };
  if (link !== undefined && (await link.request({ op: "run", ...command })).watching === true)
    return async () => (await link.request({ op: "explain" }).finally(() => link.close())).programs as ProgramStatus[];
  link?.close();
  return undefined;
}

async function observeHere(command: Invocation, words: string[], given: Settings): Promise<Finish> {
  const stateDir = resolve(stateDirOf(given));
  await awaitEndedRuns(stateDir);
  const learning = await startOwnLearning({ sensor: "auto", ...given, "state-dir": stateDir });
  const { ownPeer } = await import("../../kernel/addon");
  await learning.observe({ fanotify: ["/"], inotify: foldersOf(words) });
  learning.joinRun(ownPeer(), command, false);
  return () => learning.explainRun(process.pid).finally(() => learning.stop());
}
