import type { BytePath } from "../protocol/paths";
import { type Credentials, submit } from "./addon";
import { pack, type SomeFields, Unpacker, widthOf } from "./packing";
import { ListedEntry, ListedFolder, ListOptions } from "./records";

/** As in native/fs/list.cc. */
export enum EntryKind {
  File,
  Folder,
  Other,
}

export interface Listed {
  errno: number;
  identity: number;
  fileSystem: number;
  entries: { name: string; kind: EntryKind; inode: number }[];
}

export function list(
  paths: readonly BytePath[],
  credentials: Credentials,
  options: SomeFields<typeof ListOptions>,
  done: (found: Listed[]) => void,
): void {
  submit({ operation: "list", credentials, paths, options: pack(ListOptions, options) }, (numbers, text) => {
    const names = text.split("\0");
    const reply = new Unpacker(numbers);
    const width = widthOf(ListedEntry);
    let named = 0;
    const next = (): Listed => {
      const { error, identity, fileSystem, entries: count } = reply.next(ListedFolder);
      const rows = reply.raw(count * width);
      const entries: Listed["entries"] = [];
      for (let at = 0; at < rows.length; at += width) {
        entries.push({
          name: names[named++],
          kind: rows[at + ListedEntry.kind],
          inode: rows[at + ListedEntry.inode],
        });
      }
      return { errno: error, identity, fileSystem, entries };
    };
    done(paths.map(next));
  });
}
