// What warm, evict, resident and pin have in common. The letters are vmtouch's.
import { optionsFor } from "../../daemon/settings";
import { sizeFrom } from "../../formats/values";
import type { Range } from "../../protocol/fields";
import { printable } from "../../protocol/paths";
import type { Command } from "../command";

export const TREE_OPTIONS: Command["options"] = {
  files: "value",
  null: "switch",
  range: "value",
  "max-size": "value",
  follow: "switch",
  "one-file-system": "switch",
  "count-links": "switch",
  verbose: "switch",
  quiet: "switch",
  json: "switch",
  ...optionsFor("include", "exclude", "socket", "state-dir"),
};

export const TREE_LETTERS: Record<string, string> = {
  b: "files",
  p: "range",
  m: "max-size",
  f: "follow",
  F: "one-file-system",
  I: "include",
  i: "exclude",
  v: "verbose",
  q: "quiet",
};

export const TREE_HELP = `  -b, --files LIST       more paths, one a line; - is stdin
  -0, --null             paths in LIST end with NUL
  -p, --range FROM-TO    only this part of each file, such as 4K-50K, -5G or 100M-
  -m, --max-size SIZE    skip larger files
  -I, --include GLOB     only files that match; may be repeated
  -i, --exclude GLOB     skip files and folders that match; may be repeated
  -f, --follow           follow symbolic links inside trees
  -F, --one-file-system  do not enter other file systems
  --count-links          count a file once for each of its hard links
  -v, --verbose          a line for each file
  -q, --quiet            print only errors
  --json                 print JSON`;

/** A lone size is the end. */
export function parseRange(text: string): Range {
  const [, from, to] = /^(?:([^-]*)-)?([^-]*)$/.exec(text) ?? [];
  if (!from && !to) throw new Error(`must be FROM-TO, such as 4K-50K, -5G or 100M-, not "${printable(text)}"`);
  const start = from ? sizeFrom(0)(from) : 0;
  const end = to ? sizeFrom(0)(to) : Number.POSITIVE_INFINITY;
  if (end <= start) throw new Error(`must end after it starts, and "${printable(text)}" does not`);
  return [start, end - start];
}
