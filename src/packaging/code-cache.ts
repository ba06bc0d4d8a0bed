// Writes the file that cli/code-cache.ts reads, for the Node that runs this.
import { readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { CODE_CACHE, type Index, LENGTH_BYTES, scriptOf } from "../cli/code-cache";

/** Programs' first files, which Node loads itself, and what no command loads. */
const LEFT_OUT = /^(packaging\/|cli\/(main|code-cache|run\/companion)\.js$)/;

export function writeCodeCache(dist: string): void {
  const paths = readdirSync(dist, { recursive: true, encoding: "utf8" }).sort();
  const index: Index = {};
  const parts: Buffer[] = [];
  let offset = 0;
  for (const path of paths.filter((one) => one.endsWith(".js") && !LEFT_OUT.test(one))) {
    const source = readFileSync(join(dist, path));
    const code = compile(source, path);
    index[path.slice(0, -".js".length)] = [offset, source.length, code.length];
    parts.push(source, code);
    offset += source.length + code.length;
  }
  const json = Buffer.from(JSON.stringify(index));
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32LE(json.length);
  const draft = join(dist, `${CODE_CACHE}.${process.pid}`);
  writeFileSync(draft, Buffer.concat([length, json, ...parts]), { flush: true });
  renameSync(draft, join(dist, CODE_CACHE));
}

/** Every function is compiled, and not only the top level. The flag is put back, because bytecode is stamped with the flags. */
function compile(source: Buffer, filename: string): Buffer {
  setFlagsFromString("--no-lazy");
  const script = scriptOf(source, filename);
  setFlagsFromString("--lazy");
  return script.createCachedData();
}
