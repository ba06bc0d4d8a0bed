import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SETTING_NAMES } from "../../src/daemon/settings";
import { LAUNCHER, PROJECT, prefetchd } from "../rig/daemon";
import { needsRoot, scratch } from "../rig/files";
import { needsTools, sh } from "../rig/system";
import { expectToWork, needsPortableNode, withoutNode } from "./installed";

test("the tarball has all that the program and its addon are made from, and no tests", async () => {
  const folder = scratch();
  for (const part of sh('cd "$1"; ls', PROJECT).trim().split("\n")) {
    if (!["node_modules", "build"].includes(part))
      cpSync(join(PROJECT, part), join(folder, part), { recursive: true, verbatimSymlinks: true });
  }
  // Packing would compile again.
  const { scripts: _, ...manifest } = JSON.parse(readFileSync(join(folder, "package.json")));
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  sh('cd "$1"; node scripts/place-command.js portable; tar -xf "$(npm pack --silent --cache "$1/cache")"', folder);
  const inside = (name) => join(folder, "package", name);
  const sources = ["native/launcher/main.cc", "scripts/place-command.js", "scripts/bundle/install.sh"];
  expect(
    [...sources, "binding.gyp", "systemd/prefetchd.socket", "test"].filter((name) => !existsSync(inside(name))),
  ).toEqual(["test"]);
  expect(readFileSync(inside(manifest.bin.prefetchd), "utf8")).toMatch(/^#!.*node\n/);
  for (const built of ["node_modules", "build"]) symlinkSync(join(PROJECT, built), inside(built));
  await expectToWork(inside(manifest.bin.prefetchd));
  sh('node "$1"', inside("scripts/place-command.js"));
  expect(realpathSync(inside(manifest.bin.prefetchd))).toBe(realpathSync(LAUNCHER));
});

test("the .deb installs, keeps the configuration and the model through an upgrade, and is removed", {
  timeout: 180_000,
}, async (context) => {
  needsRoot(context, "for dpkg");
  needsTools(context, "dpkg-deb", "systemctl");
  needsPortableNode(context);
  const root = scratch();
  const inside = (name) => join(root, name);
  const [first, second] = ["1", "2"].map((revision) =>
    sh('DPKG_DEB_COMPRESSOR_LEVEL=0 sh "$1/scripts/package-deb.sh" "$2" "$3"', PROJECT, root, revision).trim(),
  );
  expect(sh('dpkg-deb --field "$1" Depends', first)).toMatch(/^libc6 \(>= 2\.\d+\), libstdc\+\+6 \(>= \d(?!.*node)/);
  sh('mkdir -p "$1/var/lib/dpkg/updates"; touch "$1/var/lib/dpkg/status"', root);
  const dpkg = (...words) =>
    sh(
      'root=$1; shift; dpkg --root="$root" --log=/dev/null --force-depends --force-script-chrootless --force-unsafe-io "$@"',
      root,
      ...words,
    );
  const isEnabled = () =>
    sh('ls "$1/etc/systemd/system/multi-user.target.wants" 2>/dev/null || true', root).includes("prefetchd");
  const [config, model] = [inside("etc/prefetchd/prefetchd.toml"), inside("var/lib/prefetchd/model.db")];

  dpkg("--install", first);
  await expectToWork(inside("usr/bin/prefetchd"), withoutNode());
  expect(realpathSync(inside("usr/bin/prefetchd"))).toMatch(/build\/Release\/prefetchd$/);
  expect([isEnabled(), readFileSync(inside("etc/passwd"), "utf8")]).toEqual([
    true,
    expect.stringContaining("prefetchd:"),
  ]);
  expect(readFileSync(config, "utf8")).toContain('\nwatch = ["/"]');
  expect(sh('zcat "$1"', inside("usr/share/man/man1/prefetchd.1.gz"))).toContain(".SS warm");
  const complete = '. "$0"; COMP_WORDS=(prefetchd warm --res); COMP_CWORD=2; _prefetchd; echo $COMPREPLY';
  expect(sh('bash -c "$1" "$2"', complete, inside("usr/share/bash-completion/completions/prefetchd"))).toBe(
    "--restore\n",
  );

  appendFileSync(config, 'cache-size = "77M"\n');
  mkdirSync(join(model, ".."));
  writeFileSync(model, "learned");
  const areKept = () => readFileSync(config, "utf8").includes("77M") && readFileSync(model, "utf8") === "learned";
  dpkg("--install", second);
  expect([areKept(), isEnabled()]).toEqual([true, true]);
  dpkg("--remove", "prefetchd");
  expect([areKept(), isEnabled(), existsSync(inside("usr/lib/prefetchd"))]).toEqual([true, false, false]);
  dpkg("--purge", "prefetchd");
  expect([existsSync(config), existsSync(model)]).toEqual([false, false]);
});

test("the configuration file and its reference show every setting", () => {
  const [file, reference] = ["config/prefetchd.toml", "docs/configuration.md"].map((name) =>
    readFileSync(join(PROJECT, name), "utf8"),
  );
  expect(
    SETTING_NAMES.filter(
      (name) => !new RegExp(`^(# )?${name} = `, "m").test(file) || !reference.includes(`\`${name}\``),
    ),
  ).toEqual([]);
});

test("on another system there is one clear message", async () => {
  const disguise = join(scratch(), "disguise.js");
  writeFileSync(disguise, 'Object.defineProperty(process, "platform", { value: "darwin" });');
  const result = await prefetchd(["warm", "."], { env: { ...process.env, NODE_OPTIONS: `--require ${disguise}` } });
  expect(result).toMatchObject({ status: 1, stderr: "prefetchd: this program runs only on Linux, not on darwin\n" });
});
