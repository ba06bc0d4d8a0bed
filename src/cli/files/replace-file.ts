import {
  closeSync,
  lstatSync,
  openSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { causeOf, PrefetchdError } from "../../protocol/errors";
import { type BytePath, pathToText, printable } from "../../protocol/paths";
import { print } from "../command";
import { fileNamed } from "../process/words";

/** Returns whether the text was written. */
export type Write = (text: string) => boolean | Promise<boolean>;

/**
 * A regular file is replaced only by a whole new one, with no permission that `mode` or the old file lacks. "-" is stdout,
 * and a name for a descriptor, such as /dev/stdout, is written through.
 */
export async function replaceFile(
  path: string,
  mode: number,
  fill: (write: Write) => Promise<unknown>,
): Promise<unknown> {
  if (path === "-") return fill(print);
  try {
    const old = statSync(fileNamed(path), { throwIfNoEntry: false });
    const inherited = old?.isFile() ? descriptorNamedBy(path) : undefined;
    if (inherited !== undefined) return await fill(writerTo(inherited));
    const draft = old?.isFile() === false ? path : `${path}.${process.pid}.tmp`;
    const fd = openSync(fileNamed(draft), draft === path ? "w" : "wx", mode & (old?.mode ?? mode));
    try {
      await fill(writerTo(fd));
      return draft === path || renameSync(fileNamed(draft), fileNamed(path));
    } finally {
      closeSync(fd);
      if (draft !== path) rmSync(fileNamed(draft), { force: true });
    }
  } catch (error) {
    throw error instanceof PrefetchdError
      ? error
      : new PrefetchdError("failed", `cannot write ${printable(path)}: ${causeOf(error)}`);
  }
}

function writerTo(fd: number): Write {
  return (text) => writeFileSync(fd, text) === undefined;
}

/** The descriptor of ours that `path` leads to through /proc, if any. The path must exist, so that its links end. */
function descriptorNamedBy(path: string): number | undefined {
  if (!lstatSync(fileNamed(path)).isSymbolicLink()) return undefined;
  const folder = pathToText(realpathSync.native(fileNamed(dirname(path)), "latin1") as BytePath);
  const pid = /^\/proc\/(\d+)(\/task\/\d+)?\/fd$/.exec(folder)?.[1];
  if (pid === undefined)
    return descriptorNamedBy(resolve(folder, pathToText(readlinkSync(fileNamed(path), "latin1") as BytePath)));
  return pid === readlinkSync("/proc/self") ? Number(basename(path)) : undefined;
}
