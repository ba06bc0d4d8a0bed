import { chmodSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { replaceFile } from "../../../src/cli/files/replace-file";
import { prefetchd } from "../../rig/daemon";
import { scratch } from "../../rig/files";

const NO_UMASK = ["sh", "-c", 'umask 0; exec "$@"', "sh"];
const modeOf = (path: string): number => statSync(path).mode & 0o777;

test.each([
  ["a trace", "record --observer inotify --watch . --socket none --state-dir state --duration 0 -o saved"],
  ["a snapshot", "resident . --save saved"],
  ["a report", "simulate - --policy lru-demand --cache-blocks 2 --report saved"],
])("%s is private, whether it is new or replaces a public file", async (_, call) => {
  const cwd = scratch();
  const path = join(cwd, "saved");
  const save = async (): Promise<number> => {
    expect((await prefetchd(call.split(" "), { cwd, through: NO_UMASK, input: "1\n2\n1\n" })).status).toBe(0);
    return modeOf(path);
  };
  expect(await save()).toBe(0o600);
  chmodSync(path, 0o666);
  expect(await save()).toBe(0o600);
});

test.each([
  [0o600, 0o644],
  [0o400, 0o600],
])("a replaced file of mode %i does not gain the permissions of %i", async (old, mode) => {
  const path = join(scratch(), "saved");
  writeFileSync(path, "old", { mode: old });
  await replaceFile(path, mode, async (write) => write("new"));
  expect([readFileSync(path, "utf8"), modeOf(path)]).toEqual(["new", old]);
});

test("a link to standard output is written through, when that is a file too", async () => {
  const cwd = scratch();
  // The same link as /dev/stdout, which a failure here would replace.
  symlinkSync("/proc/self/fd/1", join(cwd, "stdout"));
  symlinkSync("stdout", join(cwd, "saved"));
  writeFileSync(join(cwd, "log"), "earlier\n");
  const through = ["sh", "-c", 'exec "$@" >> log', "sh"];
  expect((await prefetchd(["resident", "log", "--save", "saved"], { cwd, through })).status).toBe(0);
  expect(["saved", "stdout"].map((name) => lstatSync(join(cwd, name)).isSymbolicLink())).toEqual([true, true]);
  const log = readFileSync(join(cwd, "log"), "utf8");
  expect([log.startsWith("earlier\n"), log.includes(join(cwd, "log"))]).toEqual([true, true]);
});
