import { chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launcherOf, MAIN, prefetchd, publicCopy, SANITIZER } from "../rig/daemon";
import { coldFiles, KIB, makeCold, NOBODY, resident, scratch } from "../rig/files";
import { loopDisk, runToEnd, whilePaused, writeProgram } from "../rig/programs";

const FILE = 16 * KIB;
const run = (stateDir, flags, program, main = MAIN) => [
  ...SANITIZER,
  launcherOf(main),
  "run",
  "--state-dir",
  stateDir,
  ...flags,
  "--",
  ...program,
];

test("with no daemon and no privilege, the first run teaches and the second gains", async () => {
  const [folder, stateDir] = [scratch(), scratch()];
  const paths = coldFiles(folder, 60, FILE);
  const options = { cwd: folder };
  const main = process.geteuid() === 0 ? publicCopy("node_modules") : undefined;
  if (process.geteuid() === 0) {
    chownSync(stateDir, NOBODY, NOBODY);
    Object.assign(options, { uid: NOBODY, gid: NOBODY });
  }
  const command = run(stateDir, ["--observer", "auto"], writeProgram(folder, "app", paths, 20), main);
  await runToEnd(command, options);
  makeCold(...paths);
  await whilePaused(command, () => expect(resident(...paths)).toBe(60 * FILE), options);
});

test("several runs at once share one new model, and each learns only its own command", async (context) => {
  const disk = loopDisk(context);
  const stateDir = join(scratch(), "new");
  const lists = ["a", "b", "c", "d"].map((name) => coldFiles(disk.path, 30, FILE, name));
  const flags = ["--observer", "fanotify", "--watch", disk.top];
  const commands = lists.map((paths, index) => run(stateDir, flags, writeProgram(disk.path, `app${index}`, paths)));
  for (let turn = 0; turn < 2; turn++) await Promise.all(commands.map((command) => runToEnd(command)));
  makeCold(...lists.flat());
  await whilePaused(commands[0], () => expect(resident(...lists[0])).toBe(30 * FILE));
  expect(resident(...lists.slice(1).flat())).toBe(0);
});

test("the command runs, and its status is kept, when the model cannot be used", async () => {
  const blocker = join(scratch(), "file");
  writeFileSync(blocker, "");
  const result = await prefetchd(["run", "--state-dir", join(blocker, "state"), "--", "sh", "-c", "echo ran; exit 5"]);
  expect(result).toMatchObject({ status: 5, stdout: "ran\n", stderr: expect.stringContaining("cannot use the model") });
});
