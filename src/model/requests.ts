import { END, isProgram, type Name, symbolOf } from "../predict/names";
import { type Entry, newEntry } from "../predict/ppm/entry";
import { pairs, totalBytes } from "../predict/ppm/ranges";
import { ALL_RUNS, runFrequencyAt } from "../predict/ppm/run-frequency";
import type { TrieNode } from "../predict/ppm/trie";
import {
  type FileSummary,
  type ModelRecord,
  type ModelRequest,
  nameFromWire,
  nameToWire,
  type ProgramSummary,
  type WireName,
  type WireNode,
} from "../protocol/model";
import { asFolder, type BytePath, isWithin } from "../protocol/paths";
import type { Row } from "./database";
import type { Model } from "./model";
import { ROWS_PER_PAGE } from "./tuning";

/** Answers requests on one user's part of the model: `model show`, `forget`, `export` and `import`. */
export class ModelRequests {
  /** `seesAll`: the asker is root or the model's owner, from whom no name need be kept. */
  constructor(
    private readonly model: Model,
    private readonly uid: number,
    private readonly seesAll: boolean,
  ) {}

  answer(request: ModelRequest): object {
    // Requests work on the database, so unsaved changes go there first, and no entry stays in memory to overwrite the result.
    this.model.pageOut();
    switch (request.action) {
      case "show":
        return request.path === undefined ? { programs: this.programs() } : { contexts: this.contexts(request.path) };
      case "forget":
        return { forgottenFiles: this.forget(request.path) };
      case "export":
        return this.exportPage(request.after ?? [-1, -1]);
      case "import":
        this.model.database.write(request.records.map((record) => this.toRow(record)));
        return { imported: request.records.length };
    }
  }

  private programs(): ProgramSummary[] {
    const { database } = this.model;
    return database
      .programs(this.uid)
      .map(({ name, partition, precision = null }) => ({
        program: nameToWire(name),
        files: database.filesOf(this.uid, partition.symbol),
        precision,
      }))
      .sort((a, b) => b.files - a.files);
  }

  private contexts(path: BytePath): FileSummary[] {
    const { database } = this.model;
    return database.programs(this.uid).flatMap(({ name, partition: { symbol: program } }) => {
      const entry =
        database.read(this.uid, program, symbolOf(path)) ?? database.read(this.uid, program, symbolOf(asFolder(path)));
      if (entry === undefined || this.isHidden(entry)) return [];
      const { count, children } = entry.partition;
      const total = children.reduce((sum, child) => sum + child.count, 0);
      const next = this.toNodes(program, children)
        .map(([follower, times]) => ({ name: follower, probability: times / total }))
        .sort((a, b) => b.probability - a.probability);
      const usedBytes = entry.ranges.length > 0 ? totalBytes(pairs(entry.ranges)) : null;
      return { program: nameToWire(name), count, usedBytes, next };
    });
  }

  /** Forgets the files under `path`, and all that was learned of programs whose executable or script is under it. */
  private forget(path: BytePath | undefined): number {
    const { database } = this.model;
    const top = path?.replace(/\/+$/, "") as BytePath | undefined;
    const isUnder = (part: string): boolean =>
      top !== undefined && part.startsWith("/") && isWithin(part as BytePath, top);
    const programs = database.programs(this.uid).filter(({ name }) => name.split("\0").some(isUnder));
    return database.forget(
      this.uid,
      top,
      programs.map(({ partition }) => partition.symbol),
    );
  }

  private exportPage(after: [number, number]): { records: ModelRecord[]; after: [number, number] | null } {
    const rows = this.model.database.page(this.uid, after, ROWS_PER_PAGE);
    const records = rows.flatMap(({ program, entry }): ModelRecord[] => {
      const owner = this.model.database.read(this.uid, program, program);
      if (owner === undefined) return [];
      const recentRuns = runFrequencyAt(entry, owner.lastRun) || undefined;
      const { partition, sizeBytes, ranges, precision } = entry;
      const next = this.toNodes(program, partition.children);
      const used = ranges.length > 0 ? pairs(ranges) : undefined;
      return [
        {
          program: nameToWire(owner.name),
          name: this.shownName(entry),
          count: partition.count,
          next,
          recentRuns,
          sizeBytes,
          ranges: used,
          precision,
        },
      ];
    });
    const last = rows.at(-1);
    return { records, after: last === undefined ? null : [last.program, last.entry.partition.symbol] };
  }

  private toNodes(program: number, nodes: TrieNode[]): WireNode[] {
    return nodes.flatMap(({ symbol, count, children }): WireNode[] => {
      const name = this.nameOf(program, symbol);
      return name === undefined ? [] : [[name, count, this.toNodes(program, children)]];
    });
  }

  /** Undefined for one that has been forgotten. */
  private nameOf(program: number, symbol: number): WireName | null | undefined {
    if (symbol === END) return null;
    const entry = this.model.database.read(this.uid, program, symbol);
    return entry === undefined ? undefined : this.shownName(entry);
  }

  /**
   * A process can change its user between an open and our look at it, so an entry may name a file that this user cannot see.
   * The name is shown only once a survey with the user's rights has opened the file, which is what sets `sizeBytes`.
   */
  private isHidden({ name, sizeBytes }: Entry): boolean {
    return !this.seesAll && !isProgram(name) && sizeBytes === undefined;
  }

  private shownName(entry: Entry): WireName {
    return this.isHidden(entry)
      ? `/(unverified)/${symbolOf(`${process.pid} ${entry.name}` as Name) % 2 ** 24}`
      : nameToWire(entry.name);
  }

  private toRow({ program, name, count, next, recentRuns = 0, sizeBytes, ranges = [], precision }: ModelRecord): Row {
    const toNode = ([follower, times, after]: WireNode): TrieNode => ({
      symbol: follower === null ? END : symbolOf(nameFromWire(follower)),
      count: times,
      children: after.map(toNode),
    });
    const path = nameFromWire(name);
    const entry = {
      ...newEntry(path, symbolOf(path)),
      attended: recentRuns & ALL_RUNS,
      sizeBytes,
      ranges: ranges.toSorted((a, b) => a[0] - b[0]).flat(),
      precision,
    };
    Object.assign(entry.partition, { count, children: next.map(toNode) });
    return { uid: this.uid, program: symbolOf(nameFromWire(program)), entry };
  }
}
