import { closeSync, openSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { causeOf, PrefetchdError } from "../../protocol/errors";
import { printable } from "../../protocol/paths";
import { print } from "../command";

/** Returns whether the text was written. */
export type Write = (text: string) => boolean | Promise<boolean>;

/** A regular file is replaced only by a whole new one, with no permission that `mode` or the old file lacks. "-" is stdout. */
export async function replaceFile(
  path: string,
  mode: number,
  fill: (write: Write) => Promise<unknown>,
): Promise<unknown> {
  if (path === "-") return fill(print);
  try {
    const old = statSync(path, { throwIfNoEntry: false });
    const draft = old?.isFile() === false ? path : `${path}.${process.pid}.tmp`;
    const fd = openSync(draft, draft === path ? "w" : "wx", mode & (old?.mode ?? mode));
    try {
      await fill((text) => writeFileSync(fd, text) === undefined);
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
