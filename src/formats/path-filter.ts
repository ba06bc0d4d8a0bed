import { type BytePath, isWithin, pathFromText } from "../protocol/paths";

/** Decides by glob patterns which paths count. A pattern that matches a folder matches all in it. */
export class PathFilter {
  private readonly includes: Pattern[];
  private readonly excludes: Pattern[];

  constructor(
    include: readonly string[],
    exclude: readonly string[],
    private readonly stateDir?: BytePath,
  ) {
    this.includes = include.map(compile);
    this.excludes = exclude.map(compile);
  }

  /** Only a pattern that starts at the root sees the path's first `above` bytes, which end in a slash. */
  excludesAllIn(path: BytePath, above = 1): boolean {
    if (this.stateDir !== undefined && isWithin(path, this.stateDir)) return true;
    return this.excludes.some((matches) => matches(path, above));
  }

  accepts(path: BytePath, above = 1): boolean {
    if (this.excludesAllIn(path, above)) return false;
    return this.includes.length === 0 || this.includes.some((matches) => matches(path, above));
  }
}

type Pattern = (path: BytePath, above: number) => boolean;

/** As in .gitignore, a pattern that does not start at the root may match at any depth. */
function compile(glob: string): Pattern {
  const picomatch = require("picomatch") as typeof import("picomatch");
  const trimmed = pathFromText(glob).replace(/(?<=.)\/+$/, "");
  const isAnchored = trimmed.startsWith("/");
  const pattern = picomatch.makeRe(`${isAnchored ? trimmed.slice(1) : `**/${trimmed}`}{,/**}`, { dot: true });
  return (path, above) => pattern.test(path.slice(isAnchored ? 1 : above, path.endsWith("/") ? -1 : undefined));
}
