import { existsSync } from "node:fs";
import { Link } from "../client/link";
import { socketsToTry } from "../client/locations";
import type { Settings } from "../daemon/settings";
import { type Check, checkMachine } from "../doctor/checks";
import type { MountReport } from "../doctor/mounts";
import { causeOf } from "../protocol/errors";
import { pathToBytes, printable, printablePath } from "../protocol/paths";
import type { Status } from "../protocol/status";
import { type Command, print } from "./command";
import { list, optionsFor, toggle, value } from "./options";
import { columns, duration, table } from "./terminal/text";

const SYSTEM_CONFIG = "/etc/prefetchd/prefetchd.toml";

/** Best first. The overall verdict is that of the mount that gains most. */
const VERDICTS: Record<MountReport["verdict"], string> = {
  helps: "Prefetching will help here, whenever programs read many cold files.",
  helps_a_little: "Prefetching will help a little here: the disks are fast already.",
  unknown: "It is not known whether prefetching will help here: name a folder with files in it.",
  no_gain: "Prefetching will not help here: reads do not wait long enough.",
};

export const command: Command = {
  summary: "check this machine, and say whether prefetching will help",
  help: `Usage: prefetchd doctor [DIR...] [OPTIONS]

Checks the kernel, privileges and limits, and times a few hundred reads on each mount under DIR. The
default is what the configuration watches, or else the working directory. It writes nothing.`,
  examples: ["prefetchd doctor /srv /home"],
  options: {
    watch: list("DIR", "the same as DIR"),
    config: value("FILE", `the configuration to check (default: ${SYSTEM_CONFIG}, if there is one)`),
    json: toggle("print JSON"),
    ...optionsFor("socket", "state-dir"),
  },
  operands: "any",

  async run({ flags, operands }): Promise<number> {
    const named = [...operands, ...((flags.watch as string[] | undefined) ?? [])];
    const config = flags.config ?? (existsSync(SYSTEM_CONFIG) ? SYSTEM_CONFIG : undefined);
    const settings = (await import("../daemon/config-file")).loadSettings({
      ...flags,
      config,
      watch: named.length > 0 ? named : undefined,
    });
    const checks = [...(await checkMachine()), await checkDaemon(settings)];
    const isBroken = checks.some(({ result }) => result === "broken");
    const mounts = isBroken ? [] : await (await import("../doctor/mounts")).measureMounts(settings.watch ?? ["."]);
    const verdict =
      (Object.keys(VERDICTS) as MountReport["verdict"][]).find((one) =>
        mounts.some((mount) => mount.verdict === one),
      ) ?? "unknown";
    const message = isBroken ? "prefetchd cannot work here until what is broken has been mended." : VERDICTS[verdict];
    const readable = mounts.map((mount) => ({ ...mount, mountPoint: pathToBytes(mount.mountPoint).toString() }));
    const sections = [
      columns(checks.map(({ name, result, detail }) => [name, result, printable(detail)])),
      table(["Mount", "Type", "Latency", "Per read", ""], mounts.map(mountRow)),
      [message],
    ];
    const text = sections.flatMap((lines) => (lines.length > 0 ? [lines.join("\n")] : [])).join("\n\n");
    await print(
      `${flags.json ? JSON.stringify({ checks, mounts: readable, verdict, message }, undefined, 2) : text}\n`,
    );
    return isBroken ? 1 : 0;
  },
};

async function checkDaemon(settings: Settings): Promise<Check> {
  try {
    const { version, pid, observer, sensor } = (
      await (await Link.open(socketsToTry(settings))).request({ op: "status" }, { timeoutMs: 2000 })
    ).status as Status;
    return {
      name: "daemon",
      result: "ok",
      detail: `version ${version}, pid ${pid}, observer ${observer.kind}, sensor ${sensor?.kind ?? "none"}`,
    };
  } catch (error) {
    return { name: "daemon", result: "limited", detail: causeOf(error) };
  }
}

function mountRow({ mountPoint, type, latencyUs, serviceUs, reason }: MountReport): string[] {
  return [
    printablePath(mountPoint),
    printable(type),
    ...[latencyUs, serviceUs].map((us) => (us === null ? "-" : duration(us))),
    reason,
  ];
}
