// What /proc shows of the processes under test, so that a test can wait until they have come to some point.
import { readdirSync, readFileSync } from "node:fs";
import { ofEachThread } from "./daemon";

/** A process may end, or close a descriptor, while it is being looked at. */
function readIfThere(path) {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

/** The companion, the relay and Node: the live processes that have `mark` among their words, but for the command. */
export function detachedProcesses(mark, command) {
  return readdirSync("/proc").flatMap((pid) => {
    const words = readIfThere(`/proc/${pid}/cmdline`);
    if (Number(pid) === command.pid || !words.includes(mark)) return [];
    // The Node that only checks unusual settings runs before the command, which waits for it.
    return { pid: Number(pid), isNode: words.includes("companion.js") && !words.includes("companion.js\0check") };
  });
}

export const waitsForFuse = (child) => ofEachThread(child, "wchan").some((place) => /fuse|request_wait/.test(place));

export const childrenOf = (child) => ofEachThread(child, "children").join(" ").match(/\d+/g)?.map(Number) ?? [];

/** The processes for which this one holds a pidfd, as a learner does for each process that it has looked up. */
export const trackedBy = ({ pid }) =>
  readdirSync(`/proc/${pid}/fdinfo`).flatMap((fd) =>
    (/^Pid:\s+(\d+)/m.exec(readIfThere(`/proc/${pid}/fdinfo/${fd}`))?.slice(1) ?? []).map(Number),
  );
