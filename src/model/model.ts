import { familyOf, isFile, type Name } from "../predict/names";
import type { Entry } from "../predict/ppm/entry";
import { type Entries, Program } from "../predict/ppm/program";
import { MOVED } from "../predict/tuning";
import { causeOf } from "../protocol/errors";
import type { ModelDatabase, Row } from "./database";
import { MAX_IN_MEMORY, MAX_UNSAVED, ROWS_PER_SLICE, SAVE_AFTER_MS, STALE_SECONDS } from "./tuning";

/** The partitions in use, paged in from the database one by one and written back in batches. */
export class Model implements Entries {
  private readonly programs = new Map<string, Map<number, Entry>>();
  private readonly unsaved = new Map<Entry, Program>();
  private inMemory = 0;
  private readonly unsavedFiles = new Set<Entry>();
  private readonly unsavedPrograms = new Map<Entry, Program>();
  private timer: NodeJS.Timeout | undefined;
  private failing = false;

  constructor(
    readonly database: ModelDatabase,
    private readonly listener: { warn(message: string): void; saved(): void },
  ) {}

  get files(): number {
    return this.database.files + this.unsavedFiles.size;
  }

  program(uid: number, name: Name): Program {
    return new Program(this, uid, name);
  }

  has(uid: number, name: Name): boolean {
    const program = this.program(uid, name);
    return this.find(program, program.symbol) !== undefined;
  }

  find(program: Program, symbol: number): Entry | undefined {
    let entry = this.programs.get(program.key)?.get(symbol);
    if (entry !== undefined) return entry;
    entry = this.database.read(program.uid, program.symbol, symbol);
    if (entry !== undefined) this.hold(program, entry);
    return entry;
  }

  relativesOf({ uid, name }: Program): Name[] {
    const family = familyOf(name);
    const unsaved = [...this.unsavedPrograms.values()].filter(
      (other) => other.uid === uid && familyOf(other.name) === family,
    );
    const names = [
      ...unsaved.map((other) => other.name).reverse(),
      ...this.database.family(uid, family, MOVED.relatives),
    ];
    return names.filter((other) => other !== name).slice(0, MOVED.relatives);
  }

  filesOf({ uid, symbol }: Program, limit: number): Pick<Entry, "name" | "lastRun" | "attended">[] {
    this.save();
    return this.database.attendance(uid, symbol, limit);
  }

  /** Whether the program has not been learned from for so long that it may have changed. */
  isStale(program: Program): boolean {
    const own = this.find(program, program.symbol);
    return (
      own !== undefined && !this.unsaved.has(own) && this.database.ageOf(program.uid, program.symbol) > STALE_SECONDS
    );
  }

  add(program: Program, entry: Entry): void {
    this.hold(program, entry);
    this.changed(program, entry);
    if (isFile(entry.name)) this.unsavedFiles.add(entry);
    if (entry.name === program.name) this.unsavedPrograms.set(entry, program);
  }

  changed(program: Program, entry: Entry): void {
    this.unsaved.set(entry, program);
    this.timer ??= setTimeout(() => this.saveInSlices(), SAVE_AFTER_MS).unref();
  }

  /** Keeps memory to the active set. Call only when no one holds an entry that they will change. */
  trim(): void {
    if (this.unsaved.size > MAX_UNSAVED) this.save();
    if (this.inMemory > MAX_IN_MEMORY) this.pageOut();
  }

  /** Notices what another process has written to the same database. */
  refresh(): void {
    if (this.database.wasChangedByOthers()) this.pageOut();
  }

  pageOut(): void {
    this.save();
    this.programs.clear();
    this.inMemory = 0;
  }

  save(): void {
    while (this.unsaved.size > 0) this.saveSlice(MAX_UNSAVED);
  }

  private hold(program: Program, entry: Entry): void {
    let entries = this.programs.get(program.key);
    if (entries === undefined) {
      entries = new Map();
      this.programs.set(program.key, entries);
    }
    entries.set(entry.partition.symbol, entry);
    this.inMemory++;
  }

  /** Writes only what was due, so that a busy program's entries wait for the next round. */
  private saveInSlices(left = this.unsaved.size): void {
    this.saveSlice(Math.min(left, ROWS_PER_SLICE));
    if (left > ROWS_PER_SLICE) {
      setImmediate(() => this.saveInSlices(left - ROWS_PER_SLICE));
      return;
    }
    this.timer = this.unsaved.size > 0 ? setTimeout(() => this.saveInSlices(), SAVE_AFTER_MS).unref() : undefined;
    this.listener.saved();
  }

  private saveSlice(limit: number): void {
    const rows: Row[] = [];
    for (const [entry, { uid, symbol }] of this.unsaved) {
      if (rows.length === limit) break;
      rows.push({ uid, program: symbol, entry });
      this.unsaved.delete(entry);
      this.unsavedFiles.delete(entry);
      this.unsavedPrograms.delete(entry);
    }
    if (rows.length === 0) return;
    try {
      if (this.database.write(rows) === "pruned") setImmediate(() => this.pageOut());
      this.failing = false;
    } catch (error) {
      if (!this.failing)
        this.listener.warn(`cannot save the model, so what is learned now will not last: ${causeOf(error)}`);
      this.failing = true;
    }
  }
}
