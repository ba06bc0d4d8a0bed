import { cpSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, start } from "../rig/daemon";
import { scratch } from "../rig/files";

test("npm start passes its arguments on, in the caller's folder", async () => {
  const folder = scratch();
  const run = ["run", "--socket", "none", "--files", "/dev/null", "--", "sh", "-c", "pwd; exit 3"];
  const result = await start("npm", ["--silent", "--prefix", PROJECT, "start", "--", ...run], { cwd: folder }).done;
  expect(result).toMatchObject({ status: 3, stdout: `${realpathSync(folder)}\n` });
});

test("a missing compiler gets a message that says what to install", async () => {
  const folder = scratch();
  cpSync(join(PROJECT, "scripts"), join(folder, "scripts"), { recursive: true });
  const env = { ...process.env, CXX: "no-such-compiler" };
  const { status, stderr } = await start("sh", [join(folder, "scripts/start.sh")], { env }).done;
  expect(status).toBe(1);
  expect(stderr).toMatch(/Not found: no-such-compiler\n.*apt install g\+\+/);
});
