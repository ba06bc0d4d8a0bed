// Loading compiled code, ours or a package's. It is missing where npm ran no install scripts, and it does not load after
// Node's major version has changed.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { causeOf, PrefetchdError } from "../protocol/errors";

const PACKAGE = join(__dirname, "../..");

export function loadCompiled<Loaded>(load: () => Loaded): Loaded {
  try {
    return load();
  } catch (error) {
    throw new PrefetchdError("failed", `cannot load the native addon (${reasonOf(error)}). ${howToCompile()}`);
  }
}

/** A script that is asked for by name runs whatever npm's policy on install scripts, wherever the package is. */
export function howToCompile(): string {
  if (!existsSync(join(PACKAGE, "scripts/compile.sh"))) return "Install prefetchd again";
  const folder = /^[\w/.@+-]+$/.test(PACKAGE) ? PACKAGE : `'${PACKAGE.replaceAll("'", "'\\''")}'`;
  return `Run: npm --prefix ${folder} run compile`;
}

function reasonOf(error: unknown): string {
  const cause = causeOf(error);
  if (/^Cannot find module '.*\.node'/.test(cause)) return "it is not compiled, as when npm runs no install scripts";
  if (cause.includes("NODE_MODULE_VERSION")) return "it was compiled for another version of Node";
  return cause.split("\n")[0];
}
