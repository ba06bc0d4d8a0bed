import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { runtimeProblem } from "../../src/packaging/runtime";
import { prefetchd, startDaemon } from "../rig/daemon";
import { coldFiles, MIB, resident, scratch } from "../rig/files";
import { sh } from "../rig/system";

export function needsPortableNode(context) {
  const problem = runtimeProblem();
  if (problem !== undefined) context.skip(problem);
}

/** An environment with no Node on its path, and with options that no Node would start with. */
export function withoutNode() {
  const folder = scratch();
  for (const tool of ["echo", "printenv"]) symlinkSync(sh('which "$1"', tool).trim(), join(folder, tool));
  return { ...process.env, PATH: folder, NODE_OPTIONS: "--of-another-node" };
}

/** Uses each addon, the launcher, and the packages that are loaded only on demand. */
export async function expectToWork(main, env = process.env) {
  const daemon = await startDaemon(["--hint-dir", join(scratch(), "hints"), "--exclude", "*.log"], { main, env });
  const paths = coldFiles(daemon.folder, 1, MIB);
  const call = (...words) => prefetchd(words, { main, env, cwd: daemon.folder });
  await call("hint", "--socket", daemon.socket, ...paths);
  await daemon.idle();
  expect(resident(...paths)).toBe(MIB);
  const state = ["--state-dir", scratch()];
  expect(await call("run", ...state, "--", "echo", "ran")).toMatchObject({ status: 0, stdout: "ran\n", stderr: "" });
  expect(await call("model", "show", ...state)).toMatchObject({ status: 0, stderr: "" });
  writeFileSync(join(daemon.folder, "trace"), "1\n2\n");
  expect((await call("simulate", "trace", "--report", "page")).status).toBe(0);
}
