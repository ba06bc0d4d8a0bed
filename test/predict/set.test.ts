import { expect, test } from "vitest";
import { files, openModel, shuffled } from "../rig/model";

const IMAGES = files("data", 1000).map((path) => `${path}.jpg`);
const NOTES = files("data", 200).map((path) => `${path}.txt`);
const entries = [...IMAGES, ...NOTES].map((path, inode) => ({ name: path.slice("/data/".length), inode }));
const tree = new Map([["/data/", { entries, fileSystem: 1 }]]);

test("a first shuffled epoch over a listed folder is mostly foreseen, and files of other kinds are left", () => {
  const { missed, wasted, kinds } = openModel().run("loader", ["/data/", ...shuffled(IMAGES, 1)], { tree });
  expect(kinds).toContain("set");
  expect(missed.length).toBeLessThan(0.2 * IMAGES.length);
  expect(wasted.length).toBeLessThan(0.05 * IMAGES.length);
});

test("after two shuffled epochs a third is foreseen, with no listing", () => {
  const [, , third] = openModel().train("loader", ...[1, 2, 3].map((seed) => shuffled(IMAGES, seed)));
  expect(third.missed.length).toBeLessThan(0.02 * IMAGES.length);
  expect(third.wasted).toEqual([]);
});

test("a known set in a new order is foreseen under a new folder too", () => {
  const { run } = openModel();
  const epoch = (folder, seed) =>
    run("loader", shuffled(files(`${folder}/images`, 500), seed), { directory: `/${folder}`, words: ["loader"] });
  for (const seed of [1, 2, 3]) epoch("old", seed);
  const { missed, wasted } = epoch("new", 4);
  expect([missed.length < 25, wasted]).toEqual([true, []]);
});

test("a few files of a listed folder do not make it a set", () => {
  const { kinds, wasted } = openModel().run("viewer", ["/data/", ...shuffled(IMAGES, 1).slice(0, 30)], { tree });
  expect(kinds).not.toContain("set");
  expect(wasted.length).toBeLessThan(30);
});
