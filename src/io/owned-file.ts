import type { BytePath } from "../protocol/paths";
import { type Credentials, ownPeer, submit } from "./addon";

export interface OwnedFile {
  /** See `readOwned` in native/operations.h. */
  errno: number;
  identity: number;
  revision: number;
  owner: Credentials;
  bytes: Buffer;
}

/** Reads a file that only its owner can have written, with that owner's rights. */
export function readOwned(path: BytePath, maxBytes: number): Promise<OwnedFile> {
  const { credentials } = ownPeer();
  return new Promise((done) =>
    submit({ operation: "readOwned", credentials, paths: [path], rows: [], argument: maxBytes }, (numbers, text) => {
      const [errno, identity, revision, uid, gid, ...groups] = numbers;
      done({ errno, identity, revision, owner: { uid, gid, groups }, bytes: Buffer.from(text, "latin1") });
    }),
  );
}
