/** One of the enums in records.ts. */
type Layout = Record<string, string | number>;
type FieldOf<Of extends Layout> = Exclude<keyof Of, number>;

export type Fields<Of extends Layout> = Record<FieldOf<Of>, number>;
export type SomeFields<Of extends Layout> = Partial<Record<FieldOf<Of>, number | boolean>>;

const widths = new Map<Layout, number>();

/** An enum has each member twice: by name and by number. */
export function widthOf(layout: Layout): number {
  if (!widths.has(layout)) widths.set(layout, Object.keys(layout).length / 2);
  return widths.get(layout) as number;
}

/** A field that is not given is 0, or as in `base`. */
export function pack<Of extends Layout>(layout: Of, fields: SomeFields<Of>, base?: readonly number[]): number[] {
  const record = base?.slice() ?? new Array<number>(widthOf(layout)).fill(0);
  for (const name in fields) record[layout[name] as number] = Number(fields[name as FieldOf<Of>]);
  return record;
}

/** Reads a reply record by record, into objects. The read path, which cannot afford them, indexes the numbers itself. */
export class Unpacker {
  private at = 0;

  constructor(private readonly numbers: Float64Array) {}

  next<Of extends Layout>(layout: Of): Fields<Of> {
    const fields: Record<string, number> = {};
    const width = widthOf(layout);
    for (let field = 0; field < width; field++) fields[layout[field]] = this.numbers[this.at++];
    return fields as Fields<Of>;
  }

  /** The next `count` numbers as they are, or all that are left. */
  raw(count: number = this.numbers.length - this.at): Float64Array {
    this.at += count;
    return this.numbers.subarray(this.at - count, this.at);
  }
}
