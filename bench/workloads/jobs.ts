import { join } from "node:path";
import { PREFETCHD } from "../command";
import type { Daemon } from "../daemon";
import type { Disk } from "../disk/disk";
import { timed } from "../shell";
import { copyTree } from "../trees";
import { installPrograms, PROGRAMS, type ProgramName, runProgram } from "./programs";
import { writeLargeFile } from "./random-reads";
import { GREP, RUN, Scanner } from "./scanner";

/** Each way returns milliseconds. A job with no `hinted` is left to be learned. */
export interface Job {
  name: string;
  plain(): Promise<number>;
  hinted?(daemon: Daemon): Promise<number>;
}

export function prepareJobs(contents: string): void {
  copyTree("headers", contents);
  writeLargeFile(contents);
  installPrograms(contents);
}

/** The other workloads' jobs in one form. */
export function jobsOn(disk: Disk, scratch: string): Job[] {
  const scanner = new Scanner(disk, scratch);
  const warming = (name: string, TARGET: string): Job => ({
    name,
    plain: () => timed('vmtouch -qt -m 1000G "$TARGET" 2>/dev/null', { TARGET }),
    hinted: () => timed('"$PREFETCHD" warm -q "$TARGET"', { PREFETCHD, TARGET }),
  });
  return [
    { name: "grep over a list", plain: () => scanner.warm(GREP), hinted: ({ socket }) => scanner.warm(RUN, socket) },
    warming("Warming a tree", join(disk.mount, "headers")),
    warming("Warming 512 MiB", join(disk.mount, "large")),
    ...(Object.keys(PROGRAMS) as ProgramName[]).map((name) => ({ name, plain: () => runProgram(name, disk.mount) })),
  ];
}
