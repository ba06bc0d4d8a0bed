// The only file that touches better-sqlite3. It sees to it that none of that library's native objects is ever collected.
//
// They derive from node::ObjectWrap. In the headers of Node 24.19 and later, its destructor needs a current JavaScript
// context, and aborts the process when V8 collects garbage between tasks (https://github.com/nodejs/node/issues/65446).
// better-sqlite3 13 no longer uses that class, but it does not run on Node 20.
//
// So a connection keeps its statements, and is itself kept after it is closed, when it is a few kilobytes. A thread opens
// only a few. The library's `pragma` and `iterate` make an object for each call, so they are not offered.
import Sqlite from "better-sqlite3";
import { loadCompiled } from "../kernel/compiled";

export type Statement = Pick<Sqlite.Statement, "run" | "get" | "all"> & Record<"raw" | "pluck", () => Statement>;

const everOpened: Connection[] = [];

export class Connection {
  private readonly db: Sqlite.Database;
  private readonly statements = new Map<string, Statement>();

  /** `source` is a path, ":memory:", or the bytes of a database to copy into memory. */
  constructor(source: string | Buffer, options: Pick<Sqlite.Options, "readonly" | "timeout"> = {}) {
    // The library takes the loaded addon as well as its path, though its types do not say so.
    const nativeBinding = loadCompiled(() => require("better-sqlite3/build/Release/better_sqlite3.node") as string);
    this.db = new Sqlite(source, { ...options, nativeBinding });
    everOpened.push(this);
  }

  get isInMemory(): boolean {
    return this.db.memory;
  }

  get inTransaction(): boolean {
    return this.db.inTransaction;
  }

  /** Prepared once for each text, so values belong in parameters. */
  statement(sql: string): Statement {
    let statement = this.statements.get(sql);
    if (statement === undefined) {
      statement = this.db.prepare(sql);
      this.statements.set(sql, statement);
    }
    return statement;
  }

  exec(sql: string): void {
    this.db.exec(sql);
  }

  /** The library keeps the statements of a transaction for as long as their connection. */
  transaction<Result>(kind: "deferred" | "immediate", work: () => Result): Result {
    return this.db.transaction(work)[kind]();
  }

  defineFunction(name: string, compute: (value: unknown) => unknown): void {
    this.db.function(name, compute);
  }

  loadExtension(path: string): void {
    this.db.loadExtension(path);
  }

  close(): void {
    this.db.close();
  }
}
