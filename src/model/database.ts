import { familyOf, isFile, type Name } from "../predict/names";
import type { Entry } from "../predict/ppm/entry";
import { FIRST_BYTES } from "../predict/tuning";
import { isWithin } from "../protocol/paths";
import { decodeNumbers, decodePartition, decodePlaces, encodeNumbers, encodePartition, encodePlaces } from "./codec";
import type { Connection, Statement } from "./connection";
import { isCorruption, Kind, openDatabaseFile, setAside } from "./database-file";
import { AGE_EVERY_SECONDS, KEEP_SECONDS, LONGEST_GAP_SECONDS, PAGE, PRUNE } from "./tuning";

export interface Row {
  uid: number;
  /** The symbol of the program's name. */
  program: number;
  entry: Entry;
}

export interface DatabaseOptions {
  path: string;
  maxBytes: number;
  warn(message: string): void;
  /** If the file cannot be written, work on a copy in memory. */
  mayBeVolatile?: boolean;
  nowSeconds?: () => number;
}

type Columns = [
  program: number,
  symbol: number,
  name: Buffer,
  nodes: Buffer,
  size: number | null,
  ranges: Buffer | null,
  doubt: number,
  turn: number,
  precision: number | null,
  gone: number,
  lastRun: number,
  attended: number,
  places: Buffer | null,
  threads: number | null,
];

const COLUMNS =
  "program, symbol, name, nodes, size, ranges, doubt, turn, precision, gone, last_run, attended, places, threads";
const CHANGING = [...COLUMNS.split(", ").slice(3), "saved_at"];
const WRITE = `INSERT INTO entries (uid, kind, family, saved_at, ${COLUMNS}) VALUES (?, ?, ?, ?, ${COLUMNS.replace(/\w+/g, "?")})
  ON CONFLICT DO UPDATE SET ${CHANGING.map((column) => `${column} = excluded.${column}`).join(", ")}`;
const READ = `SELECT ${COLUMNS} FROM entries WHERE uid = ? AND program = ? AND symbol = ?`;
/** 48 bytes are about what a row's numbers take. */
const USERS_BY_BYTES = `SELECT uid, count(*) AS entries, sum(48 + length(name) + length(nodes) + ifnull(length(ranges), 0)) AS bytes
  FROM entries GROUP BY uid ORDER BY bytes DESC`;
/**
 * First go files that are known to be deleted. Next those that only one recent run opened, as a temporary file is whose
 * deletion no one saw; then the rest. Within each, the oldest goes first. A program's own entry goes last, unless it is
 * older than all files, and so has none left.
 */
const PRUNE_USER = `DELETE FROM entries WHERE (uid, program, symbol) IN (SELECT uid, program, symbol FROM entries WHERE uid = ?
  ORDER BY gone DESC, kind = ${Kind.Start} AND saved_at > ?, attended & (attended - 1) != 0, saved_at LIMIT ?)`;

/** The model's rows in SQLite. Several processes may share it; the last to write a row wins. */
export class ModelDatabase {
  private db: Connection;
  private dataVersion = 0;

  constructor(private readonly options: DatabaseOptions) {
    this.db = openDatabaseFile(options.path, options.warn, options.mayBeVolatile);
    this.wasChangedByOthers();
  }

  get isVolatile(): boolean {
    return this.db.isInMemory;
  }

  get files(): number {
    return this.guarded(() => this.number("SELECT files FROM totals"));
  }

  get sizeBytes(): number {
    return this.guarded(() => this.number("PRAGMA page_count") * this.number("PRAGMA page_size"));
  }

  wasChangedByOthers(): boolean {
    const before = this.dataVersion;
    this.dataVersion = this.guarded(() => this.number("PRAGMA data_version"));
    return this.dataVersion !== before;
  }

  read(uid: number, program: number, symbol: number): Entry | undefined {
    const columns = this.guarded(() => this.statement(READ).raw().get(uid, program, symbol)) as Columns | undefined;
    return columns === undefined ? undefined : toEntry(columns);
  }

  /** A page of the rows that a user's programs have under their own names, after the program `after`. Empty at the end. */
  programs(uid: number, after: number): Row[] {
    const sql = `SELECT ${COLUMNS} FROM entries INDEXED BY programs WHERE uid = ? AND kind = ${Kind.Start} AND program > ?
      ORDER BY program LIMIT 1`;
    return this.rows(sql, uid, [after], PAGE.rows);
  }

  filesOf(uid: number, program: number): number {
    const sql = `SELECT count(*) FROM entries WHERE uid = ? AND program = ? AND kind = ${Kind.File}`;
    return this.guarded(() => this.number(sql, uid, program));
  }

  /** Up to `limit` of a user's rows, in order, after the one with this program and symbol. Empty at the end. */
  page(uid: number, after: readonly [number, number], limit: number): Row[] {
    const sql = `SELECT ${COLUMNS} FROM entries WHERE uid = ? AND (program, symbol) > (?, ?) ORDER BY program, symbol LIMIT 1`;
    return this.rows(sql, uid, after, limit);
  }

  /** The names of a user's programs of one family, the latest first. */
  family(uid: number, family: number, limit: number): Name[] {
    const sql = `SELECT name FROM entries INDEXED BY families WHERE uid = ? AND family = ? AND kind = ${Kind.Start}
      ORDER BY saved_at DESC LIMIT ?`;
    const names = this.guarded(() => this.statement(sql).pluck().all(uid, family, limit)) as Buffer[];
    return names.map((name) => name.toString("latin1") as Name);
  }

  /** Up to `limit` of a program's files that are not known to have gone, or to be large. */
  attendance(uid: number, program: number, limit: number): Pick<Entry, "name" | "lastRun" | "attended">[] {
    const sql = `SELECT name, last_run, attended FROM entries WHERE uid = ? AND program = ? AND kind = ${Kind.File}
      AND NOT gone AND ifnull(size, 0) <= ${FIRST_BYTES} LIMIT ?`;
    const rows = this.guarded(() => this.statement(sql).raw().all(uid, program, limit)) as [Buffer, number, number][];
    return rows.map(([name, lastRun, attended]) => ({ name: name.toString("latin1") as Name, lastRun, attended }));
  }

  /** Seconds since a program was last saved. */
  ageOf(uid: number, program: number): number {
    const sql = "SELECT saved_at FROM entries WHERE uid = ? AND program = ? AND symbol = ?";
    return this.nowSeconds() - this.guarded(() => this.number(sql, uid, program, program));
  }

  /** Writes the rows, all or none, and then removes what is too old or does not fit. */
  write(rows: readonly Row[]): "pruned" | "kept" {
    const now = this.nowSeconds();
    return this.inTransaction(() => {
      this.skipGap(now);
      const write = this.statement(WRITE);
      for (const row of rows) {
        const kind = kindOf(row);
        write.run(row.uid, kind, kind === Kind.Start ? familyOf(row.entry.name) : null, now, ...toColumns(row));
      }
      return this.age(now) + this.fit() > 0 ? "pruned" : "kept";
    });
  }

  /** Removes a user's rows whose name is `top` or starts with it and a slash or a NUL. Returns how many were files. */
  forget(uid: number, top: Name | undefined, programs: readonly number[]): number {
    return this.inTransaction(() => {
      const before = this.files;
      const remove = "DELETE FROM entries WHERE uid = ?";
      for (const program of programs) this.statement(`${remove} AND program = ?`).run(uid, program);
      if (top === undefined) this.statement(remove).run(uid);
      else {
        const between = this.statement(`${remove} AND name >= ? AND name < ?`);
        between.run(uid, bytesOf(top), bytesOf(`${top}\x01`));
        between.run(uid, bytesOf(`${top}/`), bytesOf(`${top}0`));
        this.forgetPlaces(uid, top);
      }
      this.db.exec("PRAGMA incremental_vacuum");
      return before - this.files;
    });
  }

  /** For tables beside the entries. All of `work` is done, or none. */
  transact<Result>(work: (statement: (sql: string) => Statement) => Result): Result {
    return this.inTransaction(() => work((sql) => this.statement(sql)));
  }

  close(): void {
    this.db.close();
  }

  private forgetPlaces(uid: number, top: Name): void {
    const own = `uid = ? AND kind = ${Kind.Start}`;
    const rows = this.statement(`SELECT program, places FROM entries WHERE ${own} AND places NOT NULL`).all(uid);
    for (const { program, places } of rows as { program: number; places: Buffer }[]) {
      const kept = decodePlaces(places).filter(([, path]) => !isWithin(path, top));
      this.statement(`UPDATE entries SET places = ? WHERE ${own} AND program = ? AND symbol = program`).run(
        kept.length > 0 ? encodePlaces(kept) : null,
        uid,
        program,
      );
    }
  }

  private nowSeconds(): number {
    return Math.floor(this.options.nowSeconds?.() ?? Date.now() / 1000);
  }

  /** After a jump of the clock or a long time switched off, moves every row's time along, so that nothing ages by it. */
  private skipGap(now: number): void {
    const gap = now - this.number("SELECT aged_at FROM totals");
    if (gap > -AGE_EVERY_SECONDS && gap < LONGEST_GAP_SECONDS) return;
    this.statement("UPDATE entries SET saved_at = saved_at + ?").run(gap);
    this.statement("UPDATE totals SET aged_at = ?").run(now);
  }

  private age(now: number): number {
    if (Math.abs(now - this.number("SELECT aged_at FROM totals")) < AGE_EVERY_SECONDS) return 0;
    this.statement("UPDATE totals SET aged_at = ?").run(now);
    const old = this.statement("DELETE FROM entries WHERE saved_at < CASE WHEN gone THEN ? ELSE ? END");
    return old.run(now - KEEP_SECONDS.gone, now - KEEP_SECONDS.unused).changes;
  }

  /** Prunes the file to its cap. The user who has most loses entries, in the order of `PRUNE_USER`. */
  private fit(): number {
    let removed = 0;
    for (let changes = 1; changes > 0 && this.sizeBytes > this.options.maxBytes; removed += changes) {
      const users = this.statement(USERS_BY_BYTES).all() as { uid: number; entries: number; bytes: number }[];
      if (users.length === 0) break;
      const [{ uid, entries, bytes }] = users;
      const excess = 1 - (PRUNE.to * this.options.maxBytes) / this.sizeBytes;
      const share = Math.min(PRUNE.mostOfUser, (excess * users.reduce((sum, user) => sum + user.bytes, 0)) / bytes);
      const oldest = `SELECT min(saved_at) - ${AGE_EVERY_SECONDS} FROM entries WHERE uid = ? AND kind != ${Kind.Start}`;
      changes = this.statement(PRUNE_USER).run(uid, this.number(oldest, uid), Math.ceil(share * entries)).changes;
      this.db.exec("PRAGMA incremental_vacuum");
    }
    return removed;
  }

  /** `sql` gives the one row after a key, which is a row's first columns. Stops early once the rows hold a page's bytes. */
  private rows(sql: string, uid: number, after: readonly number[], limit: number): Row[] {
    const read = (): Row[] => {
      const next = this.statement(sql).raw();
      const rows: Row[] = [];
      for (let key: readonly unknown[] = after, bytes = 0; rows.length < limit && bytes < PAGE.bytes; ) {
        const columns = next.get(uid, ...key) as Columns | undefined;
        if (columns === undefined) break;
        rows.push({ uid, program: columns[0], entry: toEntry(columns) });
        for (const column of columns) if (column instanceof Buffer) bytes += column.length;
        key = columns.slice(0, after.length);
      }
      return rows;
    };
    return this.guarded(() => this.db.transaction("deferred", read));
  }

  private number(sql: string, ...values: number[]): number {
    return this.statement(sql)
      .pluck()
      .get(...values) as number;
  }

  private statement(sql: string): Statement {
    return this.db.statement(sql);
  }

  private inTransaction<Result>(work: () => Result): Result {
    return this.guarded(() => this.db.transaction("immediate", work));
  }

  /** Runs `work`. Any statement may meet a damaged page: then the file is set aside, and `work` runs again on a new one. */
  private guarded<Result>(work: () => Result): Result {
    if (this.db.inTransaction) return work();
    try {
      return work();
    } catch (error) {
      if (!isCorruption(error)) throw error;
      const { path, warn } = this.options;
      this.db.close();
      setAside(path, error, warn);
      this.db = openDatabaseFile(path, warn);
      return work();
    }
  }
}

function bytesOf(name: string): Buffer {
  return Buffer.from(name, "latin1");
}

function kindOf({ program, entry }: Row): Kind {
  if (entry.partition.symbol === program) return Kind.Start;
  return isFile(entry.name) ? Kind.File : Kind.Other;
}

function toColumns({ program, entry }: Row): Columns {
  const { name, partition, sizeBytes, ranges, doubt, turn, precision, gone } = entry;
  const [nodes, parts] = [encodePartition(partition), ranges.length > 0 ? encodeNumbers(ranges) : null];
  return [
    program,
    partition.symbol,
    bytesOf(name),
    nodes,
    sizeBytes ?? null,
    parts,
    doubt,
    turn,
    precision ?? null,
    Number(gone),
    entry.lastRun,
    entry.attended,
    entry.places?.length ? encodePlaces(entry.places) : null,
    entry.threads ?? null,
  ];
}

function toEntry([
  ,
  symbol,
  name,
  nodes,
  size,
  ranges,
  doubt,
  turn,
  precision,
  gone,
  lastRun,
  attended,
  places,
  threads,
]: Columns): Entry {
  return {
    name: name.toString("latin1") as Name,
    partition: decodePartition(symbol, nodes),
    sizeBytes: size ?? undefined,
    ranges: ranges === null ? [] : decodeNumbers(ranges),
    doubt,
    turn,
    precision: precision ?? undefined,
    gone: gone !== 0,
    lastRun,
    attended,
    places: places === null ? undefined : decodePlaces(places),
    threads: threads ?? undefined,
  };
}
