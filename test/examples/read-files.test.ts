import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, start, startDaemon } from "../rig/daemon";
import { MIB, randomFile } from "../rig/files";

test.each([
  ["read-files.mjs", process.execPath],
  ["read_files.py", "python3"],
  ["read-files.sh", "sh"],
])("%s hints its files and prints what sha256sum prints", async (example, program) => {
  const daemon = await startDaemon();
  const { folder } = daemon;
  const sizes = { "with space": 10, empty: 0, large: 3 * MIB };
  await Promise.all(Object.entries(sizes).map(([name, size]) => randomFile(folder, name, size)));
  symlinkSync(join(PROJECT, "dist/cli/main.js"), join(folder, "prefetchd"));
  const names = Object.keys(sizes);
  const env = { ...process.env, PATH: `${folder}:${process.env.PATH}`, PREFETCHD_SOCKET: daemon.socket };
  const result = await start(program, [join(PROJECT, "examples", example), ...names], { cwd: folder, env }).done;
  const stdout = execFileSync("sha256sum", names, { cwd: folder, encoding: "utf8" });
  expect(result).toMatchObject({ status: 0, stderr: "", stdout });
  expect((await daemon.idle()).hints.accepted).toBe(3);
});
