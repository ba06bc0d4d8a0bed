import { closeSync, existsSync, mkdirSync, openSync, readFileSync, renameSync } from "node:fs";
import { dirname } from "node:path";
import { familyOf, type Name } from "../predict/names";
import { causeOf, errnoOf, PrefetchdError } from "../protocol/errors";
import { Connection } from "./connection";
import { journalModeFor, useOfdLocks } from "./sharing";
import { SQLITE_BYTES, WRITER_PATIENCE_MS } from "./tuning";

const SCHEMA_VERSION = 2;
/** "PFCH" */
const APPLICATION_ID = 0x50464348;
const UNWRITABLE = /^(EROFS|ENOSPC|EDQUOT|SQLITE_(FULL|IOERR|READONLY|CANTOPEN))/;

export enum Kind {
  File,
  /** A directory, or a program that another starts. */
  Other,
  /** A program under its own name. */
  Start,
}

// A program's rows lie together, so paging in its chain touches few pages.
const VERSION_1 = `
  CREATE TABLE entries (
    uid INTEGER NOT NULL, program INTEGER NOT NULL, symbol INTEGER NOT NULL,
    kind INTEGER NOT NULL, name BLOB NOT NULL, nodes BLOB NOT NULL,
    size INTEGER, ranges BLOB, doubt INTEGER NOT NULL, turn INTEGER NOT NULL, precision REAL,
    gone INTEGER NOT NULL, last_run INTEGER NOT NULL, attended INTEGER NOT NULL, saved_at INTEGER NOT NULL,
    PRIMARY KEY (uid, program, symbol)
  ) WITHOUT ROWID;
  CREATE INDEX programs ON entries (uid, program) WHERE kind = ${Kind.Start};
  CREATE TABLE totals (files INTEGER NOT NULL, aged_at INTEGER NOT NULL);
  INSERT INTO totals VALUES (0, 0);
  CREATE TRIGGER file_added AFTER INSERT ON entries WHEN new.kind = ${Kind.File}
    BEGIN UPDATE totals SET files = files + 1; END;
  CREATE TRIGGER file_removed AFTER DELETE ON entries WHEN old.kind = ${Kind.File}
    BEGIN UPDATE totals SET files = files - 1; END;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = 1;`;

// `ranges` are in the order of use from here on, and those of version 1, which are in the file's order, stay as they are.
const VERSION_2 = `
  ALTER TABLE entries ADD COLUMN family INTEGER;
  ALTER TABLE entries ADD COLUMN places BLOB;
  ALTER TABLE entries ADD COLUMN threads INTEGER;
  UPDATE entries SET family = family_of(name) WHERE kind = ${Kind.Start};
  CREATE INDEX families ON entries (uid, family) WHERE kind = ${Kind.Start};
  CREATE TABLE starts (
    uid INTEGER NOT NULL, program INTEGER NOT NULL, gid INTEGER NOT NULL, groups BLOB NOT NULL,
    boots INTEGER NOT NULL, wait_ms REAL NOT NULL, bytes INTEGER NOT NULL,
    PRIMARY KEY (uid, program)
  ) WITHOUT ROWID;
  ALTER TABLE totals ADD COLUMN boot TEXT;
  PRAGMA user_version = 2;`;

/** Each takes a database of the version that is its index to the next. */
const MIGRATIONS = [VERSION_1, VERSION_2];

/** Brings a database up to date, all at once or not at all. Another process may be doing the same. */
function migrate(db: Connection): void {
  const version = (): number => db.statement("PRAGMA user_version").pluck().get() as number;
  if (version() === SCHEMA_VERSION) return;
  if (version() === 0) db.exec("PRAGMA auto_vacuum = INCREMENTAL");
  db.defineFunction("family_of", (name) => familyOf((name as Buffer).toString("latin1") as Name));
  db.transaction("immediate", () => {
    for (const migration of MIGRATIONS.slice(version())) db.exec(migration);
  });
}

export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(errnoOf(error) ?? "");
}

/** Opens or creates the model's file. A corrupt one is set aside; a newer one is refused, untouched. */
export function openDatabaseFile(path: string, warn: (message: string) => void, mayBeVolatile = false): Connection {
  try {
    try {
      return connect(path);
    } catch (error) {
      if (mayBeVolatile && UNWRITABLE.test(errnoOf(error) ?? "")) {
        const copy = copyInMemory(path);
        warn(`cannot write the model (${causeOf(error)}), so what is learned now lasts only as long as this process`);
        return copy;
      }
      if (!isCorruption(error)) throw error;
      setAside(path, error, warn);
      return connect(path);
    }
  } catch (error) {
    throw new PrefetchdError("failed", `cannot use the model ${path}: ${causeOf(error)}`);
  }
}

export function setAside(path: string, cause: unknown, warn: (message: string) => void): void {
  const aside = `${path}.corrupt-${new Date().toISOString().replaceAll(":", "")}`;
  for (const part of ["-wal", "-shm", ""]) if (existsSync(path + part)) renameSync(path + part, aside + part);
  warn(`the model is corrupt (${causeOf(cause)}); it is kept as ${aside}, and learning starts again`);
}

function connect(path: string): Connection {
  useOfdLocks();
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  // It holds every user's file names. SQLite gives its other files the same mode.
  if (existsSync(path)) checkFile(path);
  else closeSync(openSync(path, "a", 0o600));
  const db = new Connection(path, { timeout: WRITER_PATIENCE_MS });
  try {
    migrate(db);
    setJournalMode(db, journalModeFor(dirname(path)));
    db.exec("PRAGMA synchronous = NORMAL");
    db.exec(`PRAGMA journal_size_limit = ${SQLITE_BYTES.log}`);
    // A negative size is in KiB.
    db.exec(`PRAGMA cache_size = ${-SQLITE_BYTES.cache / 1024}`);
    db.statement("SELECT files FROM totals").get();
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** A copy of the main file alone, without what is still in the write-ahead log. */
function copyInMemory(path: string): Connection {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  // These two bytes ask for a log, which a database in memory cannot have.
  const db = bytes.length < 100 ? new Connection(":memory:") : new Connection(bytes.fill(1, 18, 20));
  checkVersion(db);
  migrate(db);
  return db;
}

/** Retries, because this pragma ignores the busy timeout and several processes may be making a new model at once. */
function setJournalMode(db: Connection, mode: string): void {
  for (const deadline = performance.now() + WRITER_PATIENCE_MS; ; ) {
    try {
      db.exec(`PRAGMA journal_mode = ${mode}`);
      return;
    } catch (error) {
      if (errnoOf(error) !== "SQLITE_BUSY" || performance.now() > deadline) throw error;
    }
  }
}

/** Checks the version on a read-only connection, because closing a writable connection would checkpoint the file. */
function checkFile(path: string): void {
  const db = new Connection(path, { readonly: true, timeout: WRITER_PATIENCE_MS });
  try {
    checkVersion(db);
  } catch (error) {
    // A crash while the file was being made left a journal, which the writable connection rolls back.
    if (errnoOf(error) !== "SQLITE_READONLY_ROLLBACK") throw error;
  } finally {
    db.close();
  }
}

function checkVersion(db: Connection): void {
  const { version, owner, tables } = db
    .statement(`SELECT user_version AS version, application_id AS owner, (SELECT count(*) FROM sqlite_schema) AS tables
        FROM pragma_user_version, pragma_application_id`)
    .get() as { version: number; owner: number; tables: number };
  if (version > SCHEMA_VERSION) {
    throw new Error(
      `a newer prefetchd wrote it (version ${version}; this one reads ${SCHEMA_VERSION}). Upgrade, or use another --state-dir`,
    );
  }
  if (owner !== APPLICATION_ID && tables > 0) throw new Error("it is another program's database");
}
