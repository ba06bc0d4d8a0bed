// Figures and tables for people to read.

export function table(head: string[], rows: string[][]): string[] {
  return rows.length === 0 ? [] : columns([head, ...rows]);
}

/**
 * Not cli-table3, which was measured at 16 ms to load and draw a table the size of `status`'s, and at a second for
 * 4,000 rows. `pin --list` and `model show` may have tens of thousands.
 */
export function columns(rows: string[][]): string[] {
  const widths = rows[0].map((_, column) => rows.reduce((most, row) => Math.max(most, row[column].length), 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}

export function size(bytes: number): string {
  return scaled(
    bytes,
    [
      ["TiB", 2 ** 40],
      ["GiB", 2 ** 30],
      ["MiB", 2 ** 20],
      ["KiB", 2 ** 10],
    ],
    "B",
  );
}

export function duration(us: number): string {
  return us === 0
    ? "0 s"
    : scaled(
        us,
        [
          ["d", 864e8],
          ["h", 36e8],
          ["min", 6e7],
          ["s", 1e6],
          ["ms", 1e3],
        ],
        "µs",
      );
}

function scaled(value: number, units: [name: string, size: number][], smallest: string): string {
  const [name, unit] = units.find(([, least]) => value >= least) ?? [smallest, 1];
  return `${Number((value / unit).toFixed(1))} ${name}`;
}

export function percent(share: number | null): string {
  return share === null ? "-" : `${Math.round(100 * share)}%`;
}

export function counted(value: number, one: string, many = `${one}s`): string {
  return `${String(value).replace(/\B(?=(\d{3})+(?!\d))(?<!\..*)/g, ",")} ${value === 1 ? one : many}`;
}
