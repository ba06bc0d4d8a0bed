// The npm packages that the program is made of. A checkout has development packages too, and much that compilers left.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

export interface Dependency {
  name: string;
  version: string;
  folder: string;
  /** Where it goes, from the program's folder. There is no place for one that is only compiled in. */
  place?: string;
}

interface Manifest {
  version: string;
  dependencies?: Record<string, string>;
}

/** Used by an install script, and never by the program. */
const INSTALLERS = ["prebuild-install"];
const HEADERS_ONLY = ["nan", "node-addon-api"];

/** Each goes to the top of node_modules, unless another version of it is there: then it goes inside its dependent. */
export function dependenciesOf(project: string): Dependency[] {
  const found: Dependency[] = [];
  const dependents = [{ folder: project, place: "" }];
  for (const dependent of dependents) {
    for (const name of Object.keys(manifestOf(dependent.folder).dependencies ?? {})) {
      if (INSTALLERS.includes(name)) continue;
      const folder = locate(name, dependent.folder);
      const atTop = found.find((other) => other.name === name);
      if (atTop?.folder === folder) continue;
      const place = join(atTop === undefined ? "" : dependent.place, "node_modules", name);
      const isLoaded = !HEADERS_ONLY.includes(name);
      found.push({ name, version: manifestOf(folder).version, folder, place: isLoaded ? place : undefined });
      if (isLoaded) dependents.push({ folder, place });
    }
  }
  return found;
}

/** Whether Node may load the file at this path inside a package. */
export function isLoadable(path: string): boolean {
  if (path.startsWith("build/") && path.endsWith(".node")) return /^build\/Release\/(?!test_)[^/]+$/.test(path);
  if (path === "bin.js") return false;
  return /\.([cm]?js|json)$/.test(path) && !/(^|\/)(\.|(node_modules|tests?|examples?|benchmarks?|docs)\/)/.test(path);
}

function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, "package.json"), "utf8")) as Manifest;
}

/** Not `require.resolve`, which refuses a package.json that its package does not export. */
function locate(name: string, from: string): string {
  const searched = createRequire(join(from, "package.json")).resolve.paths(name) ?? [];
  const folder = searched.map((modules) => join(modules, name)).find((path) => existsSync(join(path, "package.json")));
  if (folder === undefined) throw new Error(`${from} needs ${name}, which is not installed`);
  return realpathSync(folder);
}
