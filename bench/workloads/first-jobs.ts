import { randomBytes } from "node:crypto";
import { appendFileSync, copyFileSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { shuffled } from "../measure";
import { sh } from "../shell";
import { copySmallTree, copyTree, writeSamples } from "../trees";
import { type Command, copyScript, copyTools, python } from "./commands";
import { copyPython } from "./programs";

const SHARDS = { folders: 20, filesEach: 100 };
const OBJECTS = 1500;
const FRAMES = 2000;
const FRAME_BYTES = 16 * 1024;
const WANTED_ONE_IN = 20;
const MATCHING_ONE_IN = 50;

function filesUnder(contents: string, folder: string): string[] {
  return sh('cd "$1"; find "$2" -type f | LC_ALL=C sort', contents, folder).split("\n");
}

function copyHeaders(contents: string): void {
  copyTree("headers", contents);
}

function writeShards(contents: string): void {
  writeSamples(join(contents, "shards"), SHARDS);
}

/** In random order, so that only the command line tells what comes next. */
function writeList(contents: string): void {
  writeFileSync(join(contents, "list"), `${shuffled(filesUnder(contents, "tree"), 1).join("\n")}\n`);
}

/** Copies of one object, which defines no global name and so can be linked with itself. */
function writeObjects(contents: string): void {
  const source = "__attribute__((used)) static int table[2048] = {1};";
  const original = join(contents, "original.o");
  sh('echo "$1" | cc -g -xc -c - -o "$2"', source, original);
  mkdirSync(join(contents, "objects"));
  for (let object = 0; object < OBJECTS; object++) {
    // The names have no constant step, so they are not a numbered series as well.
    copyFileSync(original, join(contents, "objects", `${(object ** 2).toString(36)}.o`));
  }
}

function writeFrames(contents: string): void {
  mkdirSync(join(contents, "frames"));
  for (let frame = 0; frame < FRAMES; frame++) {
    writeFileSync(join(contents, "frames", `frame-${String(frame).padStart(5, "0")}.raw`), randomBytes(FRAME_BYTES));
  }
}

/** A copy of the tree in which a few files end in .wanted, and a few hold the word that is searched for. */
function writeMarkedTree(contents: string): void {
  sh('cp -a "$1/tree" "$1/marked"', contents);
  for (const [at, file] of filesUnder(contents, "marked").entries()) {
    const path = join(contents, file);
    if (at % MATCHING_ONE_IN === 0) appendFileSync(path, "planted-word\n");
    if (at % WANTED_ONE_IN === 0) renameSync(path, `${path}.wanted`);
  }
}

function job(name: string, tools: string[], line: string, ...needs: Command["needs"]): Command {
  return { name, line, needs: [copyTools(...tools), ...needs] };
}

/**
 * These lines run in the disk's top folder. `launch` is a shell function that starts the program, alone or through
 * `prefetchd run`, and $OUT is an empty folder in memory. tar writes to a pipe, since it reads nothing for /dev/null.
 */
export const FULL_READERS: Command[] = [
  job("grep -r", ["grep"], "launch bin/grep -r no-such-word tree || [ $? = 1 ]", copySmallTree),
  job("tar c", ["tar"], "launch bin/tar cf - tree | wc -c | grep -qvx 0", copySmallTree),
  job("cp -a", ["cp"], 'launch bin/cp -a tree "$OUT"', copySmallTree),
  job("rsync -a", ["rsync"], 'launch bin/rsync -a tree "$OUT"', copySmallTree),
  job("find -size", ["find"], "launch bin/find headers -size +100k", copyHeaders),
  job("du -s", ["du"], "launch bin/du -s headers", copyHeaders),
  job("sha256sum", ["sha256sum"], "cd shards && launch ../bin/sha256sum */*", writeShards),
  job("xargs", ["xargs", "wc"], "launch bin/xargs -d '\\n' -n 500 bin/wc -l < list", copySmallTree, writeList),
  job("link step", ["ld"], 'launch bin/ld -r -o "$OUT/all.o" objects/*.o', writeObjects),
  {
    name: "numbered series",
    line: `launch ${python("read_series.py")} frames ${FRAMES}`,
    needs: [copyPython, copyScript("read_series.py"), writeFrames],
  },
];

/** Walkers that want little of their tree, so that most of what could be read ahead of them would be wasted. */
export const PARTIAL_READERS: Command[] = [
  job(
    "quits early",
    ["grep"],
    "launch bin/grep -r --line-buffered planted-word marked | head -1 | grep -q .",
    copySmallTree,
    writeMarkedTree,
  ),
  job(
    "one file in twenty",
    ["grep"],
    "launch bin/grep -r --include='*.wanted' no-such-word marked || [ $? = 1 ]",
    copySmallTree,
    writeMarkedTree,
  ),
];
