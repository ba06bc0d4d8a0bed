import { linkSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { BytePath } from "../../../src/protocol/paths";
import { FileList } from "../../../src/trees/file-list";
import { IdentitySet } from "../../../src/trees/identity-set";
import { FILE_LIST } from "../../../src/trees/tuning";
import type { Visited } from "../../../src/trees/visit";
import { prefetchd } from "../../rig/daemon";
import { scratch } from "../../rig/files";

test("files come back whole and in order of path, from many batches, each time that they are listed", () => {
  const count = 4 * FILE_LIST.batchFiles + 17;
  const files = Array.from({ length: count }, (_, at) => ({
    path: `/caf\xe9\n"/${(at * 7919) % count}` as BytePath,
    from: at,
    to: 2 ** 50 + at,
    sizeBytes: 2 ** 51,
    residentBytes: (at % 3) - 1,
    runs: at % 2 === 0 ? [] : [at, 1],
  }));
  const list = new FileList();
  for (const file of files) list.add(file.path, { ...file, runs: Float64Array.from(file.runs) } as unknown as Visited);
  const expected = JSON.stringify(files.sort((a, b) => (a.path < b.path ? -1 : 1)));
  expect([JSON.stringify([...list]) === expected, JSON.stringify([...list]) === expected]).toEqual([true, true]);
});

test("the set of identities tells apart those that share their low bits, as it grows", () => {
  const identities = Array.from({ length: 6000 }, (_, at) => (at % 3) * 2 ** 51 + Math.floor(at / 3) * 7);
  const set = new IdentitySet();
  for (const identity of identities.filter((_, at) => at % 2 === 0)) set.add(identity);
  expect(identities.map((identity) => set.has(identity))).toEqual(identities.map((_, at) => at % 2 === 0));
});

test("a listing and a snapshot of 40 MB are written whole and in order, in a heap of 64 MiB", async () => {
  const [cwd, folders, links] = [scratch(), 40, 500];
  const top = join(cwd, ...Array(8).fill("x".repeat(250)));
  const paths: string[] = [];
  for (let folder = 0; folder < folders; folder++) {
    const names = Array.from({ length: links }, (_, link) => join(top, String(folder), String(link)));
    mkdirSync(join(top, String(folder)), { recursive: true });
    writeFileSync(names[0], "x");
    for (const name of names.slice(1)) linkSync(names[0], name);
    paths.push(...names);
  }
  paths.sort();
  const env = { ...process.env, NODE_OPTIONS: "--max-old-space-size=64" };
  const listed = async (...flags: string[]): Promise<string> => {
    const { status, stdout } = await prefetchd(["resident", "-v", "--count-links", top, ...flags], { cwd, env });
    expect(status).toBe(0);
    return stdout;
  };
  const isComplete = (found: string[]): boolean => found.join() === paths.join();
  const pathsOf = (entries: { path: string }[]): string[] => entries.map(({ path }) => path);

  const { files, map } = JSON.parse(await listed("--json", "--save", "snapshot"));
  expect([files, isComplete(pathsOf(map))]).toEqual([folders * links, true]);
  const saved = readFileSync(join(cwd, "snapshot"), "utf8").trimEnd().split("\n").slice(1);
  expect(isComplete(pathsOf(saved.map((line) => JSON.parse(line))))).toBe(true);
  expect(isComplete((await listed()).match(/\/.*/g) ?? [])).toBe(true);
});
