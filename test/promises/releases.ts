// What each release wrote, and the comparison with its recorded surface. A line of surface.tsv is a subject (a
// reply, a command's JSON, the metrics), a member of it, and that member's type. A later build may add members.
import { appendFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";

export type Member = [name: string, type: string];

export const RELEASES = readdirSync(join(__dirname, "releases"));

export const fixture = (release: string, name: string): string => join(__dirname, "releases", release, name);

export function rowsOf(path: string): string[][] {
  return readFileSync(path, "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => line.split("\t"));
}

/** Set by write-fixtures.sh. */
const RECORDING = process.env.PROMISES_RECORD;

/** Figures that are null until they have been measured, which no test can force on every machine. */
const MEASURED = /\.(latencyUs|serviceUs|driverUs|hitUs|precision|coverage)$/;

/** Every member that a release had is still there, with no type that it did not have. */
export function keepsMembers(subject: string, members: Member[]): void {
  if (RECORDING) appendFileSync(RECORDING, members.map((member) => `${[subject, ...member].join("\t")}\n`).join(""));
  const surfaces = RELEASES.map((release) => fixture(release, "surface.tsv")).filter(existsSync);
  const recorded = surfaces.map((path) => rowsOf(path).filter(([name]) => name === subject));
  if (!RECORDING) expect(recorded.flat(), `what was recorded of ${subject}`).not.toEqual([]);
  const broken = recorded.flatMap((rows) =>
    [...new Set(rows.map(([, name]) => name))].flatMap((name) => {
      const promised = rows.filter((row) => row[1] === name).map(([, , type]) => type);
      const found = members.filter((member) => member[0] === name).map(([, type]) => type);
      if (found.length === 0) return `${name} is gone`;
      return found.filter((type) => !promised.includes(type)).map((type) => `${name} was ${promised}, and is ${type}`);
    }),
  );
  expect(broken, `broken promises of ${subject}`).toEqual([]);
}

/** As `keepsMembers`, for the fields of a JSON value at every depth. Returns the value. */
export function keeps<Value>(subject: string, value: Value): Value {
  keepsMembers(subject, membersOf(value, "$"));
  return value;
}

function membersOf(value: unknown, name: string): Member[] {
  if (value === null) return [[name, MEASURED.test(name) ? "number" : "null"]];
  if (Array.isArray(value)) return [[name, "array"], ...value.flatMap((item) => membersOf(item, `${name}[]`))];
  if (typeof value !== "object") return [[name, typeof value]];
  return [[name, "object"], ...Object.entries(value).flatMap(([key, item]) => membersOf(item, `${name}.${key}`))];
}

/** A text fixture whose paths start at `folder` in place of /srv. Every other byte stays, in UTF-16 too. */
export function movedTo(folder: string, path: string): Buffer {
  const wide = (text: string): string => [...text].join("\0");
  const move = (text: string): string =>
    text.replaceAll("/srv/", `${folder}/`).replaceAll(wide("/srv/"), wide(`${folder}/`));
  const moved = move(readFileSync(path, "latin1")).replace(/(?<="pathBase64":")[^"]+/g, (name) =>
    btoa(move(atob(name))),
  );
  return Buffer.from(moved, "latin1");
}
