import { type BytePath, isWithin, pathFromText } from "../protocol/paths";

/** Decides by glob patterns which opens are learned. A pattern that matches a folder matches all in it. */
export class PathFilter {
  private readonly includes: RegExp[];
  private readonly excludes: RegExp[];

  constructor(
    include: readonly string[],
    exclude: readonly string[],
    private readonly stateDir: BytePath,
  ) {
    this.includes = include.map(compile);
    this.excludes = exclude.map(compile);
  }

  excludesAllIn(path: BytePath): boolean {
    return isWithin(path, this.stateDir) || this.excludes.some((pattern) => matches(pattern, path));
  }

  accepts(path: BytePath): boolean {
    if (this.excludesAllIn(path)) return false;
    return this.includes.length === 0 || this.includes.some((pattern) => matches(pattern, path));
  }
}

/** As in .gitignore, a pattern that does not start at the root may match at any depth. */
function compile(glob: string): RegExp {
  const picomatch = require("picomatch") as typeof import("picomatch");
  const trimmed = pathFromText(glob).replace(/(?<=.)\/+$/, "");
  const anchored = trimmed.startsWith("/") ? trimmed.slice(1) : `**/${trimmed}`;
  return picomatch.makeRe(`${anchored}{,/**}`, { dot: true });
}

function matches(pattern: RegExp, path: BytePath): boolean {
  return pattern.test(path.slice(1, path.endsWith("/") ? -1 : undefined));
}
