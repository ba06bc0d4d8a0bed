import { mkdtempSync, readFileSync, statSync } from "node:fs";
import { join, normalize } from "node:path";
import type { Volume } from "../disk/volume";
import { sh, timed } from "../shell";

/** The files on the disk that a shell line runs, and then those that it reads, in order of first use. */
export async function filesUsed(line: string, { mount }: Volume, scratch: string): Promise<string[]> {
  const LOG = join(mkdtempSync(join(scratch, "strace-")), "log");
  const trace = 'strace -f -qq -y -z -e trace=/^open,execve -o "$LOG" sh -c "$LINE" > /dev/null';
  await timed(trace, { DISK: mount, LOG, LINE: line });
  const log = readFileSync(LOG, "utf8");
  // strace gives a program's path as it was written, which may be relative, so it is found by its ending.
  const executables = sh('find "$1" -type f -perm -u+x', mount).split("\n");
  const programs = [...log.matchAll(/ execve\("([^"]+)"/g)].flatMap(([, path]) => {
    const ending = normalize(`/${path}`);
    return executables.filter((executable) =>
      path.startsWith("/") ? executable === ending : executable.endsWith(ending),
    );
  });
  const opened = [...log.matchAll(/^(?!.*O_CREAT).*= \d+<(.+)>$/gm)].map(([, path]) => path);
  return [...new Set([...programs, ...opened])].filter(
    (path) => path.startsWith(`${mount}/`) && statSync(path, { throwIfNoEntry: false })?.isFile(),
  );
}
