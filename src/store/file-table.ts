import { BlockLinks, type BlockList } from "../cache/block-links";
import { type Block, NO_BLOCK } from "../cache/block-table";
import type { Credentials } from "../kernel/addon";
import type { BytePath } from "../protocol/paths";
import type { StoreName } from "../protocol/requests";
import { MAX_OTHER_PATHS } from "./tuning";

/** A file that has blocks in the table. It is reopened by name for every batch: no descriptor is held. */
export interface KnownFile extends BlockList {
  readonly id: number;
  readonly store: StoreName;
  readonly identity: number;
  /** The name and the rights with which it was last opened. */
  path: BytePath;
  credentials: Credentials;
  otherPaths: BytePath[] | undefined;
  sizeBytes: number;
  blocks: number;
  /** Priorities, and calls under way, that need it even when it has no block. */
  holds: number;
  /** Its blocks lie in [firstPage, endPage). */
  firstPage: number;
  endPage: number;
}

type UserKey = number | string;

interface UserFiles {
  byIdentity: Map<number, KnownFile>;
  byPath: Map<BytePath, KnownFile>;
}

/** Each user has files of their own here, so no request can name, or borrow the rights of, another's. */
export class FileTable {
  private readonly byId: (KnownFile | undefined)[] = [];
  private readonly freeIds: number[] = [];
  private readonly users = { shared: new Map<UserKey, UserFiles>(), private: new Map<UserKey, UserFiles>() };
  private readonly links = new BlockLinks();

  get(id: number): KnownFile {
    return this.byId[id] as KnownFile;
  }

  find(store: StoreName, credentials: Credentials, path: BytePath): KnownFile | undefined {
    return this.users[store].get(keyOf(credentials))?.byPath.get(path);
  }

  /** The caller must give a new file a block, or retain it, at once. Hard links come out as one file. */
  opened(store: StoreName, identity: number, sizeBytes: number, path: BytePath, credentials: Credentials): KnownFile {
    const user = this.filesOf(store, keyOf(credentials));
    let file = user.byIdentity.get(identity);
    if (file === undefined) {
      const id = this.freeIds.pop() ?? this.byId.length;
      file = {
        id,
        store,
        identity,
        path,
        credentials,
        otherPaths: undefined,
        sizeBytes,
        blocks: 0,
        holds: 0,
        first: NO_BLOCK,
        last: NO_BLOCK,
        firstPage: 0,
        endPage: 0,
      };
      this.byId[id] = file;
      user.byIdentity.set(identity, file);
    } else if (file.path !== path) {
      const others = [file.path, ...(file.otherPaths ?? []).filter((other) => other !== path)];
      for (const oldest of others.splice(MAX_OTHER_PATHS)) this.unname(user, oldest, file);
      file.otherPaths = others;
      file.path = path;
    }
    file.credentials = credentials;
    file.sizeBytes = sizeBytes;
    user.byPath.set(path, file);
    return file;
  }

  blocksOf(file: KnownFile): Block[] {
    const blocks: Block[] = [];
    for (let block = file.first; block !== NO_BLOCK; block = this.links.after(block)) blocks.push(block);
    return blocks;
  }

  addBlock(file: KnownFile, block: Block, firstPage: number, pages: number): void {
    this.links.append(file, block);
    file.firstPage = file.blocks++ === 0 ? firstPage : Math.min(file.firstPage, firstPage);
    file.endPage = Math.max(file.endPage, firstPage + pages);
  }

  removeBlock(file: KnownFile, block: Block): void {
    this.links.remove(file, block);
    file.blocks--;
    this.forgetIfUnused(file);
  }

  retain(file: KnownFile): void {
    file.holds++;
  }

  release(file: KnownFile): void {
    file.holds--;
    this.forgetIfUnused(file);
  }

  private forgetIfUnused(file: KnownFile): void {
    if (file.blocks > 0 || file.holds > 0) return;
    const user = this.filesOf(file.store, keyOf(file.credentials));
    user.byIdentity.delete(file.identity);
    this.unname(user, file.path, file);
    for (const path of file.otherPaths ?? []) this.unname(user, path, file);
    if (user.byIdentity.size === 0) this.users[file.store].delete(keyOf(file.credentials));
    this.byId[file.id] = undefined;
    this.freeIds.push(file.id);
  }

  private unname(user: UserFiles, path: BytePath, file: KnownFile): void {
    if (user.byPath.get(path) === file) user.byPath.delete(path);
  }

  private filesOf(store: StoreName, key: UserKey): UserFiles {
    let user = this.users[store].get(key);
    if (user === undefined) {
      user = { byIdentity: new Map(), byPath: new Map() };
      this.users[store].set(key, user);
    }
    return user;
  }
}

/** One name is two files to two clients with different roots or rights. The usual key is a number, which costs no string. */
function keyOf({ uid, rootId = 0, compartment }: Credentials): UserKey {
  const key = rootId * 2 ** 32 + uid;
  return compartment === undefined ? key : `${key} ${compartment}`;
}
