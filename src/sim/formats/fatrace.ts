import type { Name } from "../../predict/names";
import { SPAN_BYTES } from "../trace/builder";
import { broken, type LineReader, Pids, quoted, type TextFormat, Timestamps } from "./format";

const EVENT = /^(?:([\d:.]+) +)?(.*?)\((\d+)\)(?: \[\d+:\d+\])?: ([RWOCD+<>]+) +(.+?)(?: exe=\/.*|, parents: .*)?$/;

/** A log gives no sizes, so each file is one block. */
export const fatrace: TextFormat = {
  starts: (line) => EVENT.test(line),
  open(builder): LineReader {
    const pids = new Pids(builder);
    const times = new Timestamps();
    const lastPath = new Map<number, string>();
    let hasOpens = false;
    return {
      read(line): void {
        const [, time, command, pid, kinds, path] = EVENT.exec(line) ?? [];
        if (path === undefined && line.startsWith("fatrace: ")) return;
        if (path === undefined) throw broken(`${quoted(line)} is not like "name(pid): RO /path"`);
        if (time !== undefined) builder.advanceTo(times.microseconds(time));
        const program = `${command}\0\0\0process` as Name;
        let process = pids.find(pid);
        // fatrace cannot name a process that has already gone.
        if (process === undefined || (command !== "unknown" && builder.processes[process].program !== program)) {
          process = pids.start(pid, program, process);
        }
        hasOpens ||= kinds.includes("O");
        const isUse = hasOpens ? kinds.includes("O") : kinds.includes("R") && lastPath.get(process) !== path;
        if (!isUse || kinds.includes("W") || !path.startsWith("/")) return;
        lastPath.set(process, path);
        builder.range(process, path as Name, 0, SPAN_BYTES, true);
      },
    };
  },
};
