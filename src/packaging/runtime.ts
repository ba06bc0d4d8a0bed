// The Node that a package carries. It is the one that runs this, since SQLite's binding was compiled for it.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { needsOf } from "./binaries";

/** glibc's and GCC's own. Node's releases link to nothing else, while a distribution's build links to a dozen more. */
const SYSTEM_LIBRARY = /^(ld-linux.*|ld64|lib(c|m|dl|rt|pthread|stdc\+\+|gcc_s|atomic))\.so\.\d+$/;
/** From Node's prefix: in its own archives, and in the Debian and RPM packages that are made of them. */
const LICENCE_PLACES = ["LICENSE", "share/doc/nodejs/LICENSE", "share/doc/nodejs/copyright", "share/doc/node/LICENSE"];

/** Node's licence, which includes those of V8, OpenSSL and its other parts. */
export function runtimeLicence(): string | undefined {
  return LICENCE_PLACES.map((place) => join(process.execPath, "../..", place))
    .filter((path) => existsSync(path))
    .map((path) => readFileSync(path, "utf8"))
    .find((text) => text.startsWith("Node.js is licensed"));
}

/** Why this Node cannot be copied to another machine, if it cannot. */
export function runtimeProblem(): string | undefined {
  const foreign = needsOf([process.execPath]).libraries.filter((name) => !SYSTEM_LIBRARY.test(name));
  if (foreign.length > 0) return `${process.execPath} needs ${foreign.join(", ")}, which another machine may lack`;
  if (runtimeLicence() === undefined) return `the licence of ${process.execPath} is not installed beside it`;
  return undefined;
}
