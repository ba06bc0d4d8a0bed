// What lets several processes use one model file safely: locks that stay held, and a journal that suits the file system.
import { existsSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { Connection } from "./connection";

const ADDON = join(__dirname, "../../build/Release/prefetchd.node");

/** By their magic numbers in statfs(2). */
const LOCAL_FILE_SYSTEMS = {
  ext4: 0xef53,
  xfs: 0x58465342,
  btrfs: 0x9123683e,
  f2fs: 0xf2f52010,
  zfs: 0x2fc12fc1,
  bcachefs: 0xca451a4e,
  overlayfs: 0x794c7630,
  tmpfs: 0x01021994,
};

let hasOfdLocks = false;

/** Call before a database file is opened. native/sqlite/locks.cc says why. */
export function useOfdLocks(): void {
  // `model` commands work without the addon. Such a process neither serves hints nor observes, so its locks are safe.
  if (hasOfdLocks || !existsSync(ADDON)) return;
  const db = new Connection(":memory:");
  try {
    db.loadExtension(ADDON);
    hasOfdLocks = true;
  } finally {
    db.close();
  }
}

/**
 * A write-ahead log keeps its index in memory that all users of the file map, which two machines cannot do. So it is used
 * only where the file system is known to be local. A rollback journal needs nothing but locks.
 */
export function journalModeFor(folder: string): "wal" | "delete" {
  return Object.values(LOCAL_FILE_SYSTEMS).includes(
    Number(BigInt.asUintN(32, statfsSync(folder, { bigint: true }).type)),
  )
    ? "wal"
    : "delete";
}
