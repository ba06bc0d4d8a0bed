import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Dependency } from "./dependencies";

export interface Part {
  name: string;
  version: string;
  licence: string;
}

/** The packages, and SQLite, which is compiled into one of them. A package with no licence is not shipped. */
export function partsOf(dependencies: readonly Dependency[]): Part[] {
  return dependencies.flatMap(({ name, version, folder }) => {
    const files = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
    if (files.length === 0) throw new Error(`${folder} has no licence file`);
    const part = { name, version, licence: files.map((file) => readFileSync(join(folder, file), "utf8")).join("\n") };
    return name === "better-sqlite3" ? [part, sqliteIn(folder)] : [part];
  });
}

function sqliteIn(folder: string): Part {
  const header = readFileSync(join(folder, "deps/sqlite3/sqlite3.h"), "utf8");
  const version = /#define SQLITE_VERSION +"(.+)"/.exec(header)?.[1];
  const dedication = /The author disclaims copyright.*?never taking more than you give\./s.exec(header)?.[0];
  if (version === undefined || dedication === undefined) throw new Error(`cannot find SQLite's terms in ${folder}`);
  return { name: "sqlite", version, licence: `${dedication.replace(/^\*\* ?/gm, "")}\n` };
}

/** The files of the documentation folder: `copyright`, which lists the parts, and a licence for each. */
export function licenceFiles(ownLicence: string, parts: readonly Part[]): Record<string, string> {
  const files = parts.map(({ name, version, licence }) => [
    `licenses/${name.replace("@", "").replace("/", "-")}-${version}.txt`,
    licence,
  ]);
  const list = parts.map(({ name, version }) => `  ${name} ${version}\n`).sort();
  const notice = 'These parts are included. The folder "licenses", beside this file, has the terms of each.';
  return { copyright: `${ownLicence}\n${notice}\n\n${list.join("")}`, ...Object.fromEntries(files) };
}
