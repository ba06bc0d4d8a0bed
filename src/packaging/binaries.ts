// What compiled files ask of the machine that runs them, read from their own headers.
import { execFileSync } from "node:child_process";

export interface Needs {
  /** Shared libraries, such as "libstdc++.so.6". */
  libraries: string[];
  /** The latest symbol version of each family, such as `{ GLIBC: "2.34", GLIBCXX: "3.4.29" }`. */
  versions: Record<string, string>;
}

export function needsOf(binaries: readonly string[]): Needs {
  const readelf = (part: string): string =>
    execFileSync("readelf", ["--wide", part, ...binaries], {
      encoding: "utf8",
      env: { ...process.env, LC_ALL: "C" },
      maxBuffer: Number.POSITIVE_INFINITY,
    });
  const libraries = [...readelf("--dynamic").matchAll(/\(NEEDED\).*\[(.+)\]/g)].map(([, name]) => name);
  const symbols = [...readelf("--version-info").matchAll(/Name: ([A-Z]+)_([\d.]+) +Flags/g)];
  symbols.sort((one, other) => one[2].localeCompare(other[2], "en", { numeric: true }));
  return {
    libraries: [...new Set(libraries)].sort(),
    versions: Object.fromEntries(symbols.map(([, family, version]) => [family, version])),
  };
}

export function strip(binaries: readonly string[]): void {
  execFileSync("strip", ["--strip-unneeded", "--remove-section=.comment", ...binaries]);
}
