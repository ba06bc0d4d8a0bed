// What a CSV's columns are for, as far as their names tell.
import { broken, quoted } from "./format";

/** The names that a column of each role may have, in lower case and without punctuation. */
const NAMES = {
  offset: /^(byte|io|start)?offset(bytes?)?$/,
  sector: /^(start)?(sector|lba|lbn)$/,
  block: /^((block|blk|page|obj|object)(id|no|num|number)?|key)$/,
  path: /^(path|file|file(name|path))$/,
  size: /^((io|req|request|obj|object)?size|length|len|bytes)(bytes?)?$/,
  time: /^(time|timestamp|ts)(in)?(ns|us|ms|s|sec|seconds)?$/,
  type: /^((io)?type|op|opcode|operation|rw)$/,
  process: /^(pid|process|processid)$/,
  host: /^host(name)?$/,
  volume: /^(disk|dev|device|volume|lun|asu)(number|no|id)?$/,
};
export type Role = keyof typeof NAMES;
/** What `--column` takes. `sectors` is the size, in sectors. */
export const ROLES = [...Object.keys(NAMES), "sectors"] as (Role | "sectors")[];
export type Columns = Partial<Record<Role, number>>;

/** Less usual names. They count only if no column has a usual one, so they never make a header ambiguous. */
const OTHER_NAMES: Partial<Record<Role, RegExp>> = {
  sector: /^(slba|(starting|first)(sector|lba)|(sector|lba)(no|number|start|offset|addr|address)|offset(in)?sectors?)$/,
  block: /^((anonymized|cache|obj|object)key|key(id|name)|(obj|object)name|url)$/,
  volume: /^(vol|vdisk|namespace)(id)?$/,
  time: /^(arrival|issue)time(ns|us|ms|s)?$/,
};
export const ADDRESSES: Role[] = ["offset", "sector", "block"];

export function plainName(name: string): string {
  return name
    .toLowerCase()
    .replace(/\xc2\xb5/g, "u")
    .replace(/[^a-z0-9]/g, "");
}

/** The user's choices by role, with `sectors` as the size. */
function choicesOf({ sectors, ...named }: Record<string, string>): Record<string, string> {
  if (sectors !== undefined && "size" in named) throw broken("--column size and --column sectors do not go together");
  return sectors === undefined ? named : { ...named, size: sectors };
}

/** From 0, for a column that the user gave as "#3". */
function positionOf(name: string): number | undefined {
  return /^#[1-9]\d*$/.test(name) ? Number(name.slice(1)) - 1 : undefined;
}

/** The user's columns, if each was given by its position. */
export function numberedColumns(named: Record<string, string>): Columns | undefined {
  const positions = Object.entries(choicesOf(named)).map(([role, name]) => [role, positionOf(name)]);
  return positions.every(([, at]) => at !== undefined) ? Object.fromEntries(positions) : undefined;
}

/** For each cell of a header, its role if it has one. */
export function rolesOf(
  cells: string[],
  named: Record<string, string>,
  takesOtherNames: boolean,
): (Role | undefined)[] {
  const choices = Object.entries(choicesOf(named)) as [Role, string][];
  const chosen = choices.map(([role]) => role);
  const names = cells.map(plainName);
  const roles = names.map((name, index) => {
    const choice = choices.find(([, one]) =>
      positionOf(one) === undefined ? plainName(one) === name : positionOf(one) === index,
    );
    return (
      choice?.[0] ?? (Object.keys(NAMES) as Role[]).find((role) => NAMES[role].test(name) && !isTaken(role, chosen))
    );
  });
  for (const [role, pattern] of Object.entries(takesOtherNames ? OTHER_NAMES : {}) as [Role, RegExp][]) {
    const index = names.findIndex((name, at) => roles[at] === undefined && pattern.test(name));
    if (index >= 0 && !isTaken(role, [...roles, ...chosen])) roles[index] = role;
  }
  return roles;
}

/** A row has one address, of whichever kind. */
function rivalsOf(role: Role): Role[] {
  return ADDRESSES.includes(role) ? ADDRESSES : [role];
}

function isTaken(role: Role, taken: (Role | undefined)[]): boolean {
  return rivalsOf(role).some((rival) => taken.includes(rival));
}

export function saysWhatIsRead(roles: (string | undefined)[]): boolean {
  return roles.some((role) => role === "path" || ADDRESSES.includes(role as Role));
}

export function columnsOf(cells: string[], roles: (Role | undefined)[], named: Record<string, string>): Columns {
  const columns: Columns = {};
  for (const [index, role] of roles.entries()) {
    if (role === undefined) continue;
    const rival = rivalsOf(role)
      .map((one) => columns[one])
      .find((at) => at !== undefined);
    if (rival !== undefined) {
      const both = `${quoted(cells[rival])} and ${quoted(cells[index])}`;
      throw broken(`${both} could each be meant; choose with --column ${role}=NAME`);
    }
    columns[role] = index;
  }
  for (const [role, name] of Object.entries(choicesOf(named))) {
    if (!(role in columns)) throw broken(`the header has no column ${quoted(name)}`);
  }
  return columns;
}
