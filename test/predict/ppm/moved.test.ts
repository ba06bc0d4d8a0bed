import { expect, test } from "vitest";
import { seenIn } from "../../../src/predict/names";
import { files, openModel } from "../../rig/model";

const script = (folder) => `/usr/bin/node\0${folder}/main.js\0\0process`;
const modules = (folder, part = "lib") => [`${folder}/main.js`, ...files(`${folder.slice(1)}/${part}`, 300)];
const inImage = (image) => `/usr/bin/node\0/app/main.js\0\0${seenIn(image)}`;

function trained(...programs) {
  const opened = openModel();
  for (const [name, opens] of programs) opened.train(name, opens, opens, opens);
  opened.model.save();
  return opened;
}

test("a script's first run in a new checkout is guessed from the old one", () => {
  const { run } = trained([script("/builds/4711/app"), modules("/builds/4711/app")]);
  expect(run(script("/builds/4730/app"), modules("/builds/4730/app"))).toMatchObject({
    missed: [],
    wasted: [],
    kinds: ["moved"],
  });
});

test("an executable's first run after an upgrade is guessed from the version before", () => {
  const tool = (version) => [
    `/opt/tool-${version}/bin/tool-${version}\0\0\0process`,
    files(`opt/tool-${version}/share`, 200),
  ];
  expect(trained(tool("1.2")).run(...tool("1.3")).missed).toEqual([]);
});

test("another project whose script has the same name costs few guesses, and leaves the first as it was", () => {
  const { run } = trained([script("/work/shop"), modules("/work/shop")]);
  const { wasted } = run(script("/work/blog"), modules("/work/blog", "posts"));
  expect(wasted.length).toBeLessThan(100);
  expect(wasted.filter((path) => path.startsWith("/work/shop"))).toEqual([]);
  expect(run(script("/work/shop"), []).atStart).toEqual(modules("/work/shop"));
});

test.each(["lib", "posts"])(
  "of two projects with one script name, the one that has moved is found within a few opens: %s",
  (part) => {
    const { run } = trained(
      [script("/work/shop"), modules("/work/shop")],
      [script("/work/blog"), modules("/work/blog", "posts")],
    );
    expect(run(script("/builds/new"), modules("/builds/new", part)).missed.length).toBeLessThanOrEqual(4);
  },
);

test("images with one entry point keep their own chains, and a rebuilt one is guessed from its like", () => {
  const [shop, blog] = [modules("/app", "shop"), modules("/app", "blog")];
  const { run } = trained([inImage("shop"), shop], [inImage("blog"), blog]);
  expect([run(inImage("shop"), shop).hinted, run(inImage("blog"), blog).hinted]).toEqual([shop, blog]);
  expect(run(inImage("shop, rebuilt"), shop).missed.length).toBeLessThanOrEqual(4);
});

test("one user's program is never guessed from another user's", () => {
  const { path } = trained([script("/builds/4711/app"), modules("/builds/4711/app")]);
  expect(openModel({ path, uid: 1000 }).run(script("/builds/4730/app"), modules("/builds/4730/app")).hinted).toEqual(
    [],
  );
});
