/** One comparison: its sides' medians, then the figures reported from them, each under its column's name. */
export interface Row {
  title: string;
  rounds: number | undefined;
  cells: Map<string, string>;
}

const rows: Row[] = [];

export function startRow(title: string, rounds?: number): void {
  rows.push({ title, rounds, cells: new Map() });
}

export function record(column: string, text: string): void {
  const row = rows.at(-1);
  if (row === undefined || row.cells.has(column)) throw new Error(`"${column}" needs a row of its own`);
  row.cells.set(column, text);
}

/** The rows recorded since the last call. */
export function takeRows(): Row[] {
  return rows.splice(0);
}
