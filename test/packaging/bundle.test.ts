import { appendFileSync, existsSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeEach, expect, test } from "vitest";
import { PROJECT, prefetchd, start } from "../rig/daemon";
import { scratch } from "../rig/files";
import { sh } from "../rig/system";
import { expectToWork, needsPortableNode, withoutNode } from "./installed";

const folder = mkdtempSync(join(tmpdir(), "prefetchd-bundle-"));
const bundle = join(folder, "moved here");
const inside = (name) => join(bundle, name);
afterAll(() => rmSync(folder, { recursive: true }));

beforeEach((context) => {
  needsPortableNode(context);
  if (existsSync(bundle)) return;
  sh(
    'cd "$2"; chmod 755 .; archive=$(sh "$1/scripts/package-bundle.sh" "$2" 1); tar -xf "$archive"; rm "$archive"',
    PROJECT,
    folder,
  );
  const unpacked = readdirSync(folder);
  expect(unpacked).toEqual([expect.stringMatching(/^prefetchd-[\d.]+-linux-/)]);
  renameSync(join(folder, unpacked[0]), bundle);
});

const install = (words, options) => start("sh", [inside("install.sh"), ...words], options).done;
const filesUnder = (root) => sh('cd "$1"; find . ! -type d', root).trim().split("\n");

/** Root would write this machine's /etc. */
function asOrdinaryUser(home) {
  if (process.getuid() !== 0) return {};
  sh('chown 65534 "$1"', home);
  return { uid: 65534, gid: 65534, cwd: home };
}

test("the bundle runs from any folder with no Node, and leaves a command its own NODE_OPTIONS", async () => {
  const [main, env] = [inside("bin/prefetchd"), withoutNode()];
  await expectToWork(main, env);
  const run = ["run", "--state-dir", scratch(), "--", "printenv", "NODE_OPTIONS"];
  expect(await prefetchd(run, { main, env })).toMatchObject({ stdout: `${env.NODE_OPTIONS}\n`, stderr: "" });
});

test("every package in it loads, and every part has its licence", () => {
  const modules = inside("lib/prefetchd/node_modules");
  const packages = sh('cd "$1"; ls -d [!@]* @*/*', modules).trim().split("\n");
  const load = "process.argv.slice(1).forEach((name) => require(name))";
  sh('cd "$1/.."; shift; runtime/node -e "$@"', modules, load, ...packages);
  expect(packages.filter((name) => ["typescript", "prebuild-install", "vitest"].includes(name))).toEqual([]);

  const licences = readdirSync(inside("share/doc/prefetchd/licenses"));
  const parts = [...packages, "node", "sqlite", "nan", "node-addon-api"];
  expect(licences.map((file) => file.replace(/-[\d.]+\.txt$/, "")).sort()).toEqual(
    parts.map((name) => name.replace("@", "").replace("/", "-")).sort(),
  );
  expect(readFileSync(inside("share/doc/prefetchd/copyright"), "utf8")).toContain(`node ${process.versions.node}\n`);
});

test("it has the whole manual", () => {
  expect(filesUnder(inside("share/doc/prefetchd/docs")).sort()).toEqual(filesUnder(join(PROJECT, "docs")).sort());
});

test("the glibc that it states is the latest that any of its binaries asks for", () => {
  const latest = `find "$1" -name '*.node' -o -path '*/runtime/node' -o -path '*/Release/prefetchd' | tr '\\n' '\\0' |
    xargs -0 objdump -p | grep -o 'GLIBC_[0-9][0-9.]*' | sort -V | tail -n 1 | tr _ ' '`;
  expect(sh('grep "^GLIBC " "$1"', inside("REQUIRES"))).toBe(sh(latest, bundle));
});

test("its script installs, keeps the configuration through an upgrade, and uninstalls", async () => {
  const root = scratch();
  const config = join(root, "etc/prefetchd/prefetchd.toml");
  expect(await install(["--root", root])).toMatchObject({ status: 0, stderr: "" });
  expect(filesUnder(join(root, "usr/local")).sort()).toEqual(
    filesUnder(bundle)
      .filter((file) => /^\.\/(bin|lib|share)\//.test(file))
      .sort(),
  );
  appendFileSync(config, "# mine\n");
  const outdated = join(root, "usr/local/lib/prefetchd/outdated.js");
  appendFileSync(outdated, "");
  await install([`--root=${root}`]);
  expect(existsSync(outdated)).toBe(false);
  expect((await install(["--root", root, "--uninstall"])).status).toBe(0);
  expect(filesUnder(root)).toEqual(["./etc/prefetchd/prefetchd.toml"]);
  expect(readFileSync(config, "utf8")).toMatch(/\nwatch = \["\/"\].*# mine\n$/s);
});

test("an ordinary user installs it, and a bundle that cannot run replaces nothing", async () => {
  const home = scratch();
  const user = asOrdinaryUser(home);
  expect(await install(["--prefix", home], user)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`${home}/bin/prefetchd serve`),
  });
  const before = filesUnder(home).sort();
  const broken = inside("lib/prefetchd/build/Release/foreign.node");
  appendFileSync(broken, "for another machine");
  const refused = await install(["--prefix", home], user).finally(() => rmSync(broken));
  expect(refused).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/does not run here.*\n.*glibc 2\.\d+ or later/),
  });
  expect(filesUnder(home).sort()).toEqual(before);
  expect((await prefetchd(["--version"], { main: join(home, "bin/prefetchd"), env: withoutNode() })).status).toBe(0);
});

test("its script names what is wrong with a call", async () => {
  const [home, closed] = [scratch(), scratch()];
  sh('chmod 555 "$1"', closed);
  for (const [words, status, message] of [
    [["--prefx"], 2, 'unknown argument "--prefx"'],
    [["--root"], 2, "--root needs a folder"],
    [["--prefix", "here"], 2, "must be an absolute path"],
    [["--prefix", bundle], 2, "is the bundle itself"],
    [["--prefix", closed], 1, `cannot write to ${closed}`],
    [["--prefix", home, "--uninstall"], 1, "nothing is installed"],
  ]) {
    const result = await install(words, asOrdinaryUser(home));
    expect(result).toMatchObject({ status, stderr: expect.stringContaining(message) });
  }
});
