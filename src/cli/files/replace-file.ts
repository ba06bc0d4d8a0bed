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
import { printable } from "../../protocol/paths";
import { print } from "../command";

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
    const old = statSync(path, { throwIfNoEntry: false });
    const inherited = old?.isFile() ? descriptorNamedBy(path) : undefined;
    if (inherited !== undefined) return await fill(writerTo(inherited));
    const draft = old?.isFile() === false ? path : `${path}.${process.pid}.tmp`;
    const fd = openSync(draft, draft === path ? "w" : "wx", mode & (old?.mode ?? mode));
    try {
      await fill(writerTo(fd));
      return draft === path || renameSync(draft, path);
    } finally {
      closeSync(fd);
      if (draft !== path) rmSync(draft, { force: true });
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
  if (!lstatSync(path).isSymbolicLink()) return undefined;
  const folder = realpathSync.native(dirname(path));
  const pid = /^\/proc\/(\d+)(\/task\/\d+)?\/fd$/.exec(folder)?.[1];
  if (pid === undefined) return descriptorNamedBy(resolve(folder, readlinkSync(path)));
  return pid === readlinkSync("/proc/self") ? Number(basename(path)) : undefined;
}
