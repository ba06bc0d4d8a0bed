import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Link } from "../../client/link";
import { socketsToTry, stateDirOf } from "../../client/locations";
import { checkWatched, resolveSettings, type Settings } from "../../daemon/settings";
import { PathFilter } from "../../formats/path-filter";
import { microseconds } from "../../formats/values";
import { systemNowUs } from "../../kernel/clock";
import { realFolder } from "../../kernel/mounts";
import { Opens } from "../../observe/opens";
import { Recorder } from "../../observe/recorder";
import { programName } from "../../predict/names";
import { PrefetchdError } from "../../protocol/errors";
import type { Status } from "../../protocol/status";
import type { TraceEvent } from "../../protocol/trace";
import { type Call, flagValue, warn } from "../command";
import { endLike, startChild } from "../process/child";
import { foldersOf, invocationOf } from "../process/invocation";
import { RECORD_POLL_MS } from "../tuning";
import { TraceFile } from "./trace-file";

export async function record({ flags, operands }: Call): Promise<number> {
  const settings = resolveSettings(flags);
  checkWatched(settings);
  const durationUs = flagValue(flags, "duration", microseconds);
  const hasCommand = operands.length > 0;
  if (hasCommand && (durationUs !== undefined || flags.output === "-")) {
    throw new PrefetchdError("usage", "a COMMAND has its own duration and stdout: give no --duration or --output -");
  }
  const invocation = hasCommand ? invocationOf(operands) : undefined;
  if (hasCommand && invocation === undefined) return endLike(await startChild(operands).ended);

  const daemon = await reachDaemon(settings, hasCommand);
  const output = new TraceFile(flags.output as string | undefined);
  const recorder = new Recorder(hasCommand, daemon?.pid ?? -1, (lines) => output.write(lines));
  const opens = new Opens(
    new PathFilter(settings.include ?? [], settings.exclude ?? [], realFolder(stateDirOf(settings))),
    recorder,
  );
  const { watch, observer = "auto" } = settings;
  await opens.start(observer, { fanotify: watch ?? [hasCommand ? "/" : "."], inotify: watch ?? foldersOf(operands) });
  output.open();

  const child = invocation === undefined ? undefined : startChild(operands);
  if (invocation !== undefined) recorder.started(child?.process?.pid ?? 0, programName(invocation, "process"));
  else warn(`recording to ${output.name}; stop with Ctrl-C`);
  const ended = child?.ended ?? interrupted(durationUs);
  let end: Awaited<typeof ended> | undefined;
  const stopping = new AbortController();
  void ended.then((value) => {
    end = value;
    stopping.abort();
  });
  for (let isLast = false; !isLast; ) {
    await sleep(RECORD_POLL_MS, undefined, stopping).catch(() => {});
    isLast = end !== undefined || (output.failure !== undefined && !hasCommand);
    const askedAtUs = systemNowUs();
    await daemon?.drainInto(recorder);
    if (isLast) opens.stop();
    recorder.flush(isLast ? Number.POSITIVE_INFINITY : askedAtUs);
  }
  output.close();
  const { open, hint, access, lost } = recorder.counts;
  const losses = lost > 0 ? `; events were lost ${lost} time(s)` : "";
  warn(`recorded ${open} opens (by ${opens.kind}), ${hint} hints and ${access} accesses in ${output.name}${losses}`);
  return endLike(end ?? 0);
}

function interrupted(durationUs: number | undefined): Promise<number> {
  return new Promise((stop) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop(0));
    if (durationUs !== undefined) setTimeout(stop, Math.min(durationUs / 1000, 2 ** 31 - 1), 0);
  });
}

/** Connects to the daemon. If there is none and `mayStart`, starts a temporary one, to receive the command's hints. */
async function reachDaemon(
  settings: Settings,
  mayStart: boolean,
): Promise<{ pid: number; drainInto(recorder: Recorder): Promise<void> } | undefined> {
  let link = await Link.open(socketsToTry(settings)).catch(() => undefined);
  if (link === undefined && !mayStart) return undefined;
  if (link === undefined) {
    const folder = mkdtempSync(join(tmpdir(), "prefetchd-record-"));
    process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
    const socket = join(folder, "socket");
    await (await import("../../daemon/daemon")).Daemon.start({
      socket,
      "state-dir": folder,
      observer: "off",
      "log-level": "silent",
    });
    process.env.PREFETCHD_SOCKET = socket;
    link = await Link.open([socket]);
  }
  const daemon = link;
  const { status } = await daemon.request({ op: "status" });
  await daemon.request({ op: "record" });
  const drainInto = async (recorder: Recorder): Promise<void> => {
    for (let more = daemon.failure === undefined; more; ) {
      const reply = await daemon
        .request({ op: "record" })
        .catch((error: Error) => warn(`recording only opens: ${error.message}`));
      recorder.disclosed((reply?.events ?? []) as TraceEvent[]);
      more = reply?.more === true;
    }
  };
  return { pid: (status as Status).pid, drainInto };
}
