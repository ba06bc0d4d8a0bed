import { LIMITS } from "./limits";

/** A file name's bytes, one to a character. Names need not be UTF-8, and this loses nothing. */
export type BytePath = string & { readonly brand: "BytePath" };

/** Control characters, and those that change the direction of text. */
const UNPRINTABLE = /[^ -~\u00a0-\u2027\u202f-\u2065\u206a-\uffff]/g;
const NEEDS_ESCAPE = /[^ !#-[\]-~]/;
const BEYOND_ASCII = /[\u0080-\uffff]/;

export function pathFromText(text: string): BytePath {
  return (BEYOND_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text) as BytePath;
}

export function pathToBytes(path: BytePath): Buffer {
  return Buffer.from(path, "latin1");
}

/** `..` is left for the kernel, because a symbolic link before it changes what it means. */
export function absolutePath(path: BytePath, directory: BytePath): BytePath {
  if (path.startsWith("/")) return path;
  return `${directory === "/" ? "" : directory}/${path.startsWith("./") ? path.slice(2) : path}` as BytePath;
}

/** Why the kernel could never open this name, if so. */
export function pathProblem(path: BytePath): string | undefined {
  if (path[0] !== "/") return "must be absolute";
  if (path.length > LIMITS.pathBytes) return `is longer than ${LIMITS.pathBytes} bytes`;
  return path.includes("\0") ? "contains a NUL byte" : undefined;
}

/** The `reads` of a request for these whole files, as JSON. Names that need no escape are joined as they are, which is several times faster. */
export function readsJson(paths: readonly BytePath[]): string {
  if (paths.length > 0 && !NEEDS_ESCAPE.test(paths.join(""))) return `[{"path":"${paths.join('"},{"path":"')}"}]`;
  return JSON.stringify(paths.map(pathToWire));
}

export function pathToWire(path: BytePath): { path: string } | { pathBase64: string } {
  return BEYOND_ASCII.test(path) ? { pathBase64: pathToBytes(path).toString("base64") } : { path };
}

/** As `pathToWire`, but readable wherever it can be. */
export function nameFields(path: BytePath): { path: string } | { pathBase64: string } {
  const text = pathToBytes(path).toString();
  return pathFromText(text) === path ? { path: text } : pathToWire(path);
}

/** Text that cannot move a terminal's cursor or start a new line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

export function printablePath(path: BytePath): string {
  return printable(pathToBytes(path).toString());
}

export function asFolder(path: BytePath): BytePath {
  return (path.endsWith("/") ? path : `${path}/`) as BytePath;
}

/** Whether `path` is `top` or lies under it. */
export function isWithin(path: BytePath, top: BytePath): boolean {
  return asFolder(path).startsWith(asFolder(top));
}
