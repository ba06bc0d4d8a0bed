// Settles what a CSV's names leave open, from its first rows: which column is the type or the size, what the size counts, and
// how the types are written. Each guess leaves a note, and so does an unused column that looks like a type or a size.
import { wholeOf } from "./csv-cells";
import { type Columns, plainName } from "./csv-columns";
import { TENCENT } from "./csv-data-sets";
import type { Layout } from "./csv-layout";
import { byChoice, byOpcode, byWord, byWriteFlag, type Classify, classifierFor } from "./csv-types";
import { broken, type FormatOptions, quoted } from "./format";
import { SECTOR_BYTES } from "./volumes";

const LIKE_TYPE =
  /type|^op|op$|rw|cmd|command|action|dir(ection)?$|mode|kind|flag|event|method|access$|^(is)?(read|write)$|^t$/;
const LIKE_SIZE = /size|len|byte|sect|^sz|sz$|count|cnt|blocks|blks|pages|nlb|xfer|[km]i?b$/;
/** Numbers that are plainly no size or type. */
const LIKE_OTHER = /time|lat|response|duration|version|seq|cpu|id$|next/;
/** A size by a less usual name, and its unit. */
const SIZE_NAME =
  /^(?:n|nr|num|numberof|io|req|request|xfer|transfer|data|read)?(?:size|sz|len|length|count)?(?:in)?(?:(bytes?|b)|(ki?b|kbytes)|(mi?b)|(sectors?|sects?|secs)|(blocks?|blks?))?(?:count|cnt)?$/;
/** Older drives take no more in one command, and Linux seldom sends as many. */
const MOST_SECTORS = 65_536;

export class Meaning {
  readonly columns: Columns;
  readonly notes: string[] = [];
  classify: Classify = byWord;
  /** What the size counts, in bytes. */
  sizeUnit = 1;
  /** Whether the type column was found by its values, so that a strange one later on is no error. */
  isTypeGuessed = false;
  /** Whether nothing but our default says that the size is in bytes. */
  isSizeUnitOpen = false;

  private readonly names: string[];

  constructor(
    private readonly layout: Layout,
    private readonly rows: string[][],
    private readonly options: FormatOptions,
    private readonly blockBytes: number,
  ) {
    this.columns = { ...layout.columns };
    this.names = layout.header?.map(plainName) ?? [];
    const dataSet = layout.dataSet ?? (this.hasTencentHeader() ? TENCENT : undefined);
    if (dataSet === TENCENT && layout.header !== undefined) {
      this.columns.sector = this.columns.offset;
      delete this.columns.offset;
    }
    if (dataSet?.description !== undefined) this.notes.push(`took it for ${dataSet.description}`);
    if (dataSet === undefined) this.columns.type ??= this.findType();
    if (dataSet?.readsAreZero && options.readTypes === undefined) this.classify = byWriteFlag;
    else this.chooseClassifier();
    if (dataSet === undefined) this.settleSize();
    else this.sizeUnit = dataSet.sizeUnit;
    if (layout.dataSet === undefined) this.noteUnused();
  }

  /** A column's name, for the user. */
  label(column: number): string {
    const name = this.layout.header?.[column];
    return name ? quoted(name) : `#${column + 1}`;
  }

  /** The column's cells in the sample, without the empty ones. */
  values(column: number, rows: string[][] = this.rows): string[] {
    return rows.map((row) => row[column]).filter(Boolean);
  }

  private unused(): number[] {
    const used = new Set(Object.values(this.columns));
    return [...(this.layout.header ?? this.rows[0] ?? []).keys()].filter(
      (at) => !used.has(at) && this.values(at).length > 0,
    );
  }

  private hasTencentHeader(): boolean {
    const { type, offset, size } = this.columns;
    if (type === undefined || offset === undefined || size === undefined || "offset" in this.options.columns)
      return false;
    const hasNames = ["offset", "size", "iotype", "volumeid"].every((name) => this.names.includes(name));
    return hasNames && !("size" in this.options.columns) && wholeOf(this.values(type)[0] ?? "") <= 1;
  }

  private findType(): number | undefined {
    const column = this.unused().find((at) => {
      const [name = "", values] = [this.names[at], [...new Set(this.values(at))]];
      const classify = classifierFor(name, values);
      // Any small number passes for an opcode, and a letter such as D for a type, so those need a name or a read as well.
      const isLikely = LIKE_TYPE.test(name) ? classify !== byOpcode || !/flag|mode/.test(name) : classify === byWord;
      const kinds = values.map(classify);
      return isLikely && !kinds.includes(undefined) && kinds.some((kind) => kind !== "other");
    });
    if (column === undefined) return undefined;
    this.isTypeGuessed = true;
    this.notes.push(`took the column ${this.label(column)} for the type`);
    return column;
  }

  private chooseClassifier(): void {
    const { type } = this.columns;
    const { readTypes } = this.options;
    if (type === undefined) {
      if (readTypes !== undefined) throw broken("--read-type needs a type column; name it with --column type=NAME");
      return;
    }
    this.classify =
      readTypes === undefined ? classifierFor(this.names[type] ?? "", this.values(type)) : byChoice(readTypes);
    if (this.classify === byOpcode && this.layout.dataSet === undefined) {
      this.notes.push(`took the column ${this.label(type)} for SCSI opcodes`);
    }
  }

  private settleSize(): void {
    const { columns, options } = this;
    if ("sectors" in options.columns) this.sizeUnit = SECTOR_BYTES;
    else if (columns.block !== undefined) {
      // A numbered block or an object is one reference, whatever its size.
      delete columns.size;
      this.findSize();
    } else if (columns.size === undefined) this.findSize();
    else this.isSizeUnitOpen = !/byte/.test(this.names[columns.size] ?? "") && !this.names.includes("asu");
    if (this.isSizeUnitOpen && !("size" in options.columns) && this.sizesAreSectors()) {
      const size = columns.size as number;
      this.sizeUnit = SECTOR_BYTES;
      this.isSizeUnitOpen = false;
      this.notes.push(
        `took the column ${this.label(size)} to count sectors of ${SECTOR_BYTES} bytes, since no disk reads so few bytes; ` +
          "--column size=NAME takes it as bytes",
      );
    }
  }

  private findSize(): void {
    const { columns } = this;
    for (const at of this.unused()) {
      const [name, bytes, kib, mib, sectors, blocks] = SIZE_NAME.exec(this.names[at] ?? "") ?? [];
      // "n" or "count" alone may as well count requests, and "sector" or "block" alone is an address.
      if (
        name === undefined ||
        !/size|sz|len|bytes|sectors|blocks|blks|^(n|nr|num)(sec|bl)|.(count|cnt)$|[km]i?b/.test(name)
      )
        continue;
      if (/^(block|blk|sector)size$|^(io|req|request|read)(count|cnt)$/.test(name)) continue;
      if (!this.values(at).every((value) => wholeOf(value) >= 0)) continue;
      const isSectors = sectors !== undefined || (blocks !== undefined && columns.sector !== undefined);
      if (columns.block === undefined ? blocks !== undefined && !isSectors : blocks === undefined) continue;
      columns.size = at;
      if (isSectors) this.sizeUnit = SECTOR_BYTES;
      else if (blocks !== undefined) this.sizeUnit = this.blockBytes;
      else if (kib ?? mib) this.sizeUnit = kib ? 2 ** 10 : 2 ** 20;
      else this.isSizeUnitOpen = bytes === undefined;
      const unit = this.sizeUnit === 1 ? "" : `, in ${isSectors ? "sectors" : "units"} of ${this.sizeUnit} bytes`;
      this.notes.push(`took the column ${this.label(at)} for the size${unit}`);
      return;
    }
  }

  /** Where addresses are sectors, a size in bytes is a multiple of 512, but for a rare command to the drive. */
  private sizesAreSectors(): boolean {
    const { sector, size, type } = this.columns;
    if (sector === undefined || size === undefined) return false;
    const transfers =
      type === undefined ? this.rows : this.rows.filter((row) => this.classify(row[type] ?? "") !== "other");
    const sizes = this.values(size, transfers)
      .map(wholeOf)
      .filter((value) => value > 0);
    const uneven = sizes.filter((value) => value % SECTOR_BYTES !== 0);
    return uneven.length >= sizes.length / 4 && Math.min(...sizes) < SECTOR_BYTES && Math.max(...sizes) <= MOST_SECTORS;
  }

  private noteUnused(): void {
    const { type, size, block, offset, sector } = this.columns;
    const lacksSize = size === undefined && (offset ?? sector) !== undefined;
    for (const at of this.unused()) {
      const [name = "", values] = [this.names[at], [...new Set(this.values(at))]];
      const numbers = LIKE_OTHER.test(name) ? [Number.NaN] : values.map(wholeOf);
      const isLikeType =
        (LIKE_TYPE.test(name) && !LIKE_SIZE.test(name)) ||
        values.some((value) => ["read", "write"].includes(byWord(value) ?? "")) ||
        (type === undefined && numbers.every((value) => value <= 1));
      const isLikeSize =
        LIKE_SIZE.test(name) || numbers.every((value) => value > 0 && (lacksSize || value % SECTOR_BYTES === 0));
      const unused = `did not use the column ${this.label(at)}`;
      if (isLikeType) this.notes.push(`${unused}; if it is the type, give --column type=NAME and --read-type`);
      else if (isLikeSize && block !== undefined)
        this.notes.push(`${unused}: each row is one block, whatever its size`);
      else if (isLikeSize) this.notes.push(`${unused}; if it is the size, give --column size=NAME or sectors=NAME`);
    }
  }
}
