import type { BytePath } from "../protocol/paths";
import type { Credentials } from "./addon";

/** A file that has blocks in the table. It is reopened by name for every batch: no descriptor is held. */
export interface KnownFile {
  readonly id: number;
  readonly identity: number;
  /** The name and the rights with which it was last opened. */
  path: BytePath;
  credentials: Credentials;
  otherPaths: BytePath[] | undefined;
  sizeBytes: number;
  blocks: number;
  /** Its blocks lie in [firstPage, endPage). */
  firstPage: number;
  endPage: number;
}

interface UserFiles {
  byIdentity: Map<number, KnownFile>;
  byPath: Map<BytePath, KnownFile>;
}

const MAX_OTHER_PATHS = 16;

/** Each user has files of their own here, so no request can name, or borrow the rights of, another's. */
export class FileTable {
  private readonly byId: (KnownFile | undefined)[] = [];
  private readonly freeIds: number[] = [];
  private readonly users = new Map<number, UserFiles>();

  get(id: number): KnownFile {
    return this.byId[id] as KnownFile;
  }

  find(uid: number, path: BytePath): KnownFile | undefined {
    return this.users.get(uid)?.byPath.get(path);
  }

  /** The caller must give a new file a block at once. Hard links come out as one file. */
  opened(identity: number, path: BytePath, credentials: Credentials, sizeBytes: number): KnownFile {
    const user = this.filesOf(credentials.uid);
    let file = user.byIdentity.get(identity);
    if (file === undefined) {
      const id = this.freeIds.pop() ?? this.byId.length;
      file = { id, identity, path, credentials, otherPaths: undefined, sizeBytes, blocks: 0, firstPage: 0, endPage: 0 };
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

  addBlock(file: KnownFile, firstPage: number, pages: number): void {
    file.firstPage = file.blocks++ === 0 ? firstPage : Math.min(file.firstPage, firstPage);
    file.endPage = Math.max(file.endPage, firstPage + pages);
  }

  /** A file goes with its last block. */
  removeBlock(file: KnownFile): void {
    if (--file.blocks > 0) return;
    const user = this.filesOf(file.credentials.uid);
    user.byIdentity.delete(file.identity);
    this.unname(user, file.path, file);
    for (const path of file.otherPaths ?? []) this.unname(user, path, file);
    this.byId[file.id] = undefined;
    this.freeIds.push(file.id);
  }

  private unname(user: UserFiles, path: BytePath, file: KnownFile): void {
    if (user.byPath.get(path) === file) user.byPath.delete(path);
  }

  private filesOf(uid: number): UserFiles {
    let user = this.users.get(uid);
    if (user === undefined) {
      user = { byIdentity: new Map(), byPath: new Map() };
      this.users.set(uid, user);
    }
    return user;
  }
}
