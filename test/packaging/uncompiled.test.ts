import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, prefetchd, publicCopy, start } from "../rig/daemon";
import { scratch } from "../rig/files";
import { sh } from "../rig/system";

function installWithout(...folders) {
  const main = publicCopy();
  const root = join(main, "../../..");
  cpSync(join(PROJECT, "scripts"), join(root, "scripts"), { recursive: true });
  for (const folder of folders) rmSync(join(root, folder), { recursive: true });
  return { main, root };
}

const [OWN, SQLITE, FLOCK] = ["build", "node_modules/better-sqlite3/build", "node_modules/fs-ext/build"];
const SERVE = ["serve", "--socket", "socket", "--state-dir", "state", "--observer", "inotify", "--watch", "."];

test.for([
  [SERVE, [OWN, SQLITE, FLOCK]],
  [SERVE, [FLOCK]],
  [SERVE, [SQLITE]],
  [
    ["warm", "."],
    [OWN, SQLITE, FLOCK],
  ],
  [
    ["run", "--state-dir", "state", "--", "true"],
    [OWN, SQLITE, FLOCK],
  ],
  [["model", "import", "--state-dir", "state", "/dev/null"], [SQLITE]],
])("%j without %j says what to run", async ([words, missing]) => {
  const { main, root } = installWithout(...missing);
  const { stderr } = await prefetchd(words, { main, cwd: scratch() });
  expect(stderr).toContain(`npm runs no install scripts). Run: npm --prefix ${root} run compile`);
  expect(stderr).not.toMatch(/\n +at /);
});

test("a build says what to run where npm runs no install scripts", async () => {
  const { root } = installWithout(SQLITE);
  sh('cd "$1"; touch package-lock.json node_modules/.package-lock.json', root);
  const env = { ...process.env, npm_config_ignore_scripts: "true" };
  expect(await start("sh", [join(root, "scripts/build.sh")], { env }).done).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/better-sqlite3 is not compiled.*Run: npm run compile\n$/),
  });
});
