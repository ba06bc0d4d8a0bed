// Loads our own modules from the bytecode that V8 made of them at the build. Node takes half a millisecond to find and compile
// each, and a `run` with no daemon needs some 170 before its command may start. Node's own compile cache needs Node 22, still
// searches for each module, and writes to the user's disk.
//
// The file is only a short cut. Each module's source is still read, and is compiled afresh if it has changed, or if V8 refuses
// the bytecode, as it does under another version or other flags. packaging/code-cache.ts writes the file:
//
//   length of the index (4 bytes) | index, as JSON | each module's source and bytecode
import { existsSync, openSync, readFileSync, readSync } from "node:fs";
import { dirname, join } from "node:path";
import { Script } from "node:vm";

export const CODE_CACHE = "code-cache";
export const LENGTH_BYTES = 4;

/** By a module's path in dist, without its extension. Offsets start at the end of the index. */
export type Index = Record<string, [offset: number, sourceBytes: number, codeBytes: number]>;

type Body = (exports: object, load: NodeJS.Require, module: object, filename: string, folder: string) => void;

const DIST = dirname(__dirname);

export function scriptOf(source: Buffer, filename: string, cachedData?: Buffer): Script {
  return new Script(`(function (exports, require, module, __filename, __dirname) {${source}\n})`, {
    filename,
    cachedData,
  });
}

/** Runs a program's first module. `name` is as in the index. */
export function runModule(name: string): void {
  let loader: Loader;
  try {
    loader = new Loader(openSync(join(DIST, CODE_CACHE), "r"));
  } catch {
    require(join(DIST, name));
    return;
  }
  loader.load(name);
}

class Loader {
  private readonly modules = new Map<string, { exports: object }>();
  private readonly index: Index;
  private readonly start: number;

  constructor(private readonly fd: number) {
    const indexBytes = this.read(0, LENGTH_BYTES).readUInt32LE();
    this.index = JSON.parse(this.read(LENGTH_BYTES, indexBytes).toString()) as Index;
    this.start = LENGTH_BYTES + indexBytes;
  }

  load(name: string): object {
    const known = this.modules.get(name);
    if (known !== undefined) return known.exports;
    const filename = `${DIST}/${name}.js`;
    const source = readFileSync(filename);
    const body = scriptOf(source, filename, this.codeOf(name, source)).runInThisContext() as Body;
    const module = { exports: {} };
    this.modules.set(name, module);
    try {
      body(module.exports, this.requireIn(dirname(name)), module, filename, dirname(filename));
    } catch (error) {
      this.modules.delete(name);
      throw error;
    }
    return module.exports;
  }

  /** Packages, JSON and addons are left to Node. */
  private requireIn(folder: string): NodeJS.Require {
    const load = (id: string): unknown => {
      if (!id.startsWith(".")) return require(id);
      const path = join(folder, id);
      const name = [path, `${path}/index`].find((one) => one in this.index || existsSync(`${DIST}/${one}.js`));
      return name === undefined ? require(join(DIST, path)) : this.load(name);
    };
    return Object.assign(load, { resolve: require.resolve }) as NodeJS.Require;
  }

  /** V8 itself would compare only the source's length, and does not notice bytecode that is cut short. */
  private codeOf(name: string, source: Buffer): Buffer | undefined {
    if (!(name in this.index)) return undefined;
    const [offset, sourceBytes, codeBytes] = this.index[name];
    const bytes = this.read(this.start + offset, sourceBytes + codeBytes);
    const isCurrent = bytes.length === sourceBytes + codeBytes && source.equals(bytes.subarray(0, sourceBytes));
    return isCurrent ? bytes.subarray(sourceBytes) : undefined;
  }

  private read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(this.fd, bytes, 0, length, position));
  }
}
