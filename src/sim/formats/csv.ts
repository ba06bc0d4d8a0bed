import type { Name } from "../../predict/names";
import { SPAN_BYTES, type TraceBuilder } from "../trace/builder";
import { type Layout, layoutOf, plainName, type Role, splitRow } from "./csv-columns";
import {
  broken,
  checkRequest,
  type FormatOptions,
  type LineReader,
  leftOut,
  Pids,
  quoted,
  type TextFormat,
} from "./format";
import { addNumbered } from "./numbers";

const BLOCK_BYTES = 4096;
const SECTOR_BYTES = 512;
const READ = /^(r|read|rd|get|open|r[asm]+)$/i;
const NOT_READ = /^(w|write|wr|put|set|delete|trim|discard|flush|d|f|f?w[fsm]+)$/i;
const US_PER_UNIT: Record<string, number> = { ns: 1e-3, us: 1, ms: 1e3, s: 1e6, sec: 1e6, seconds: 1e6 };
/** A time with no named unit is known by its size: nanoseconds, Windows' ticks, microseconds, milliseconds. */
const US_BY_SIZE = [
  [1e18, 1e-3],
  [1e16, 0.1],
  [1e14, 1],
  [1e11, 1e3],
];

class Rows implements LineReader {
  private layout!: Layout;
  private cells: string[] = [];
  private readonly pids: Pids;
  private readonly volumes = new Map<string, number>();
  private usPerUnit: number | undefined;
  private writes = 0;

  constructor(
    private readonly builder: TraceBuilder,
    private readonly options: FormatOptions,
  ) {
    this.pids = new Pids(builder);
  }

  read(line: string): void {
    this.layout ??= layoutOf(line, this.options.columns) as Layout;
    const { separator, header, columns } = this.layout;
    this.cells = splitRow(line, separator);
    if (header?.every((name, index) => name === (this.cells[index] ?? ""))) return;
    if (header !== undefined && this.cells.slice(header.length).some((cell) => cell !== "")) {
      throw broken(`it has ${this.cells.length} cells, and the header has ${header.length}`);
    }
    if (columns.time !== undefined) this.builder.advanceTo(this.time());
    if (columns.type === undefined || READ.test(this.cell("type"))) this.add();
    else if (NOT_READ.test(this.cell("type"))) this.writes++;
    else throw broken(`the type ${quoted(this.cell("type"))} is neither a read nor a write`);
  }

  notes(): string[] {
    return leftOut(this.writes, "writes");
  }

  private add(): void {
    const { builder, options } = this;
    const { columns } = this.layout;
    const { blockBytes = BLOCK_BYTES } = options;
    const process = this.pids.get(columns.process === undefined ? 0 : this.cell("process"));
    const isNumbered = columns.block !== undefined;
    const volume = this.volume();
    if (isNumbered && columns.path === undefined && volume === 0) {
      if (addNumbered(builder, process, this.cell("block"), blockBytes)) return;
    }
    const units = { offset: 1, sector: SECTOR_BYTES, block: blockBytes };
    const role = (Object.keys(units) as (keyof typeof units)[]).find((one) => columns[one] !== undefined);
    const offset = role === undefined ? 0 : this.whole(role) * units[role];
    const length = isNumbered || columns.size === undefined ? undefined : this.whole("size");
    if (columns.path !== undefined) {
      const bytes = role === undefined ? Math.min(length ?? SPAN_BYTES, options.openBytes) : (length ?? blockBytes);
      builder.range(process, this.cell("path") as Name, offset, bytes, offset === 0);
      return;
    }
    const end = length === 0 ? 0 : Math.ceil((offset + (length ?? 1)) / blockBytes);
    checkRequest(length ?? 0);
    builder.checkRoom((length ?? 0) / blockBytes);
    for (let at = Math.floor(offset / blockBytes); at < end; at++) builder.block(process, -volume, at, blockBytes);
  }

  /** 0 if there is no such column. */
  private volume(): number {
    const { host, volume } = this.layout.columns;
    if (host === undefined && volume === undefined) return 0;
    const name = `${this.cells[host ?? -1]} ${this.cells[volume ?? -1]}`;
    if (!this.volumes.has(name)) this.volumes.set(name, this.volumes.size + 1);
    return this.volumes.get(name) as number;
  }

  private cell(role: Role): string {
    const cell = this.cells[this.layout.columns[role] as number];
    if (!cell) throw broken(`the ${role} is missing`);
    return cell;
  }

  /** "4.096" and "4,096" mean different things in different countries, so neither is taken. */
  private whole(role: Role): number {
    const cell = this.cell(role);
    const value = Number(/^\+?(\d+|0x[\da-f]+)(?:[.,]0{1,2})?$/i.exec(cell)?.[1]);
    if (Number.isSafeInteger(value)) return value;
    throw broken(`the ${role} ${quoted(cell)} is not a whole number in plain digits, below 2^53`);
  }

  private time(): number {
    const cell = this.cell("time");
    if (/^\d{4}-\d\d-\d\d[T ]/.test(cell) && !Number.isNaN(Date.parse(cell))) return 1000 * Date.parse(cell);
    const value = Number(cell.replace(",", "."));
    if (!Number.isFinite(value)) throw broken(`the time ${quoted(cell)} is neither a number nor an ISO 8601 date`);
    const { header, columns } = this.layout;
    this.usPerUnit ??=
      US_PER_UNIT[
        /(ns|us|ms|seconds|sec|(?<!^t)s)$/.exec(plainName(header?.[columns.time as number] ?? ""))?.[1] ?? ""
      ] ??
      US_BY_SIZE.find(([least]) => value >= least)?.[1] ??
      (header === undefined ? 0.1 : 1e6);
    return value * this.usPerUnit;
  }
}

/** MSR Cambridge's files, and any with a header that names the columns. */
export const csv: TextFormat = {
  starts: (line, { columns }) => layoutOf(line, columns) !== undefined,
  open: (builder, options) => new Rows(builder, options),
};
