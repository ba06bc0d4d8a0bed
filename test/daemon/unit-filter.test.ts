import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, prefetchd } from "../rig/daemon";
import { scratch } from "../rig/files";
import { filterCalls, needsTools, sh } from "../rig/system";

function callsIn(words: string[]): string[] {
  const members = (group: string): string[] =>
    sh('systemd-analyze syscall-filter "$1"', group)
      .split("\n")
      .slice(1)
      .map((line: string) => line.trim());
  return words.flatMap((word) => (word.startsWith("@") ? callsIn(members(word)) : /^\w+$/.test(word) ? word : []));
}

test("the unit's filter takes away none of the kernel interfaces that the addon uses", async (context) => {
  needsTools(context, "systemd-analyze");
  const unit = readFileSync(join(PROJECT, "systemd/prefetchd.service"), "utf8");
  const [allowed, denied] = [...unit.matchAll(/^SystemCallFilter=~?(.*)$/gm)].map(([, list]) =>
    callsIn(list.split(" ")),
  );
  const folder = scratch();
  // systemd mounts tracefs. This does so in a private namespace.
  const mounting = ["unshare", "--mount", "sh", "-c", 'mount -t tracefs none /sys/kernel/tracing; exec "$@"', "sh"];
  const interfaces = async (filtering: string[]): Promise<unknown[]> => {
    const through = [...(process.geteuid?.() === 0 ? mounting : []), ...filtering];
    const { stdout } = await prefetchd(["doctor", "--json", "--socket", join(folder, "none"), folder], { through });
    // What an ordinary user may not use anyway is refused for another cause.
    return JSON.parse(stdout).checks.flatMap(({ name, result }) =>
      /notify|sensor|aio|cachestat|openat2/.test(name) ? { name, result } : [],
    );
  };
  const filter = filterCalls(
    "allow",
    allowed.filter((name) => !denied.includes(name)),
    "ENOSYS",
  );
  const unfiltered = await interfaces([]);
  expect(unfiltered).toHaveLength(6);
  expect(await interfaces(filter)).toEqual(unfiltered);
});
