import { type BytePath, isWithin, pathFromText } from "../protocol/paths";
import { globSource } from "./glob";

/** Decides by glob patterns which paths count. A pattern that matches a folder matches all in it. */
export class PathFilter {
  private readonly includes: Pattern[];
  private readonly excludes: Pattern[];

  /** `includesFolders` is false for vmtouch, whose includes match only a file's own name. */
  constructor(
    include: readonly string[],
    exclude: readonly string[],
    private readonly stateDir?: BytePath,
    includesFolders = true,
  ) {
    this.includes = include.map((glob) => compile(glob, includesFolders));
    this.excludes = exclude.map((glob) => compile(glob, true));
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

/** A shell's `{a,b}` and `@(a|b)`. A glob with these matches by that reading too. */
const SHELL_CHOICE = /\{.*(,|\.\.).*\}|[@!+]\(.*\)|\(.*\|.*\)/s;

type Pattern = (path: BytePath, above: number) => boolean;

/** As in .gitignore, a pattern that does not start at the root may match at any depth. */
function compile(glob: string, matchesFolders: boolean): Pattern {
  const trimmed = pathFromText(glob).replace(/(?<=.)\/+$/, "");
  const isAnchored = trimmed.startsWith("/");
  const relative = (isAnchored ? trimmed.slice(1) : trimmed) as BytePath;
  const end = !matchesFolders ? "$" : relative === "" ? "" : "(?:/|$)";
  const source = globSource((matchesFolders ? relative.replace(/(?<=.)\/\*\*$/, "") : relative) as BytePath);
  const patterns = [new RegExp(`${isAnchored ? "^" : "(?:^|/)"}${source}${end}`)];
  if (SHELL_CHOICE.test(relative)) {
    const picomatch = require("picomatch") as typeof import("picomatch");
    const whole = `${isAnchored ? "" : "**/"}${relative}${matchesFolders ? "{,/**}" : ""}`;
    patterns.push(picomatch.makeRe(whole, { dot: true, posix: true }));
  }
  return (path, above) => {
    const name = path.slice(isAnchored ? 1 : above, path.endsWith("/") ? -1 : undefined);
    return patterns.some((pattern) => pattern.test(name));
  };
}
