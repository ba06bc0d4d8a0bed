import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { basename, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { eventually, launch, prefetchd, publicCopy, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, listOf, NOBODY, needsRoot, resident, scratch } from "../rig/files";

const alone = (list, ...command) => ["run", "--socket", join(scratch(), "none"), "--files", list, "--", ...command];

test("the command gets our stdio and its own arguments, and we exit as it does", async () => {
  const script = 'cat; echo "$1" >&2; exit 7';
  const result = await prefetchd(alone("/dev/null", "sh", "-c", script, "sh", "--help"), { input: "in" });
  expect(result).toMatchObject({ stdout: "in", stderr: "--help\n", status: 7 });
});

test.each(["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1"])("%s is passed to the command", async (signal) => {
  const script = `process.on("${signal}", () => process.exit(9)); console.log("ready"); process.stdin.resume()`;
  const running = launch(alone("/dev/null", process.execPath, "-e", script));
  await eventually(() => expect(running.stdout).toBe("ready\n"));
  running.child.kill(signal);
  expect((await running.done).status).toBe(9);
});

test("the caller sees the signal that kills the command", async () => {
  expect((await prefetchd(alone("/dev/null", "sh", "-c", "kill -TERM $$"))).signal).toBe("SIGTERM");
  expect((await prefetchd(alone("/dev/null", "sh", "-c", "ulimit -c 0; kill -ABRT $$"))).signal).toBe("SIGABRT");
});

test("a command that cannot start gives a shell's status and the cause", async () => {
  const missing = await prefetchd(alone("/dev/null", "no-such-command"));
  expect(missing).toMatchObject({ status: 127, stderr: "prefetchd: cannot run no-such-command: command not found\n" });
  const list = listOf(scratch(), []);
  expect(await prefetchd(alone(list, list))).toMatchObject({ status: 126, stderr: expect.stringContaining("denied") });
  expect((await prefetchd(alone(list, join(list, "under")))).status).toBe(126);
});

test("a closed folder on PATH does not hide that a command is missing", async () => {
  const folder = scratch();
  mkdirSync(join(folder, "closed"), 0);
  writeFileSync(join(folder, "plain"), "");
  const user = process.getuid() === 0 ? { main: publicCopy(), cwd: folder, uid: NOBODY, gid: NOBODY } : {};
  const options = { ...user, env: { ...process.env, PATH: `${folder}/closed:${folder}:${process.env.PATH}` } };
  const missing = await prefetchd(alone("/dev/null", "no-such-command"), options);
  expect(missing).toMatchObject({ status: 127, stderr: expect.stringContaining("command not found") });
  expect((await prefetchd(alone("/dev/null", "plain"), options)).status).toBe(126);
});

test("relative names are prefetched with no daemon, by an ordinary user", async (context) => {
  needsRoot(context, "to act as a second user");
  const folder = scratch();
  const paths = coldFiles(folder, 20, 64 * KIB);
  const list = listOf(
    folder,
    paths.map((path) => basename(path)),
  );
  const running = launch(alone(list, "cat"), { main: publicCopy(), cwd: folder, uid: NOBODY, gid: NOBODY });
  await eventually(() => expect(resident(...paths)).toBe(20 * 64 * KIB));
  running.child.stdin.end();
  expect(await running.done).toMatchObject({ status: 0, stderr: "" });
});

test.each([
  ["-", "\n"],
  ["-0", "\0"],
])("a list on stdin (%s) is prefetched and reaches the command too", async (name, separator) => {
  const paths = coldFiles(scratch(), 3, 64 * KIB);
  const list = paths.map((path) => path + separator).join("");
  const running = launch(alone(name, "cat"));
  running.child.stdin.write(list);
  await eventually(() => expect(resident(...paths)).toBe(3 * 64 * KIB));
  running.child.stdin.end();
  expect(await running.done).toMatchObject({ status: 0, stdout: list });
});

async function expectToRunAnyway(words, warning, options) {
  const running = launch(words, options);
  await eventually(() => expect(running.stderr).toContain(warning));
  running.child.stdin.end("ran");
  expect(await running.done).toMatchObject({ status: 0, stdout: "ran" });
}

test("the command runs when the list cannot be read", async () => {
  await expectToRunAnyway(alone("/no/list", "cat"), "cannot read the list /no/list: no such file or directory");
});

test("a mistyped list is reported even when the command ends at once", async () => {
  expect(await prefetchd(alone("/no/list", "true"))).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("/no/list"),
  });
});

test("the command runs when the addon is broken", async () => {
  const main = publicCopy();
  rmSync(join(main, "../../../build"), { recursive: true });
  await expectToRunAnyway(alone("/dev/null", "cat"), "cannot load the native addon", { main });
});

test("the command waits neither for its list nor for a daemon that hangs", async () => {
  const folder = scratch();
  const [fifo, socket] = [join(folder, "fifo"), join(folder, "socket")];
  execFileSync("mkfifo", [fifo]);
  expect(await prefetchd(alone(fifo, "sh", "-c", "sleep 0.3; echo ran"))).toMatchObject({ status: 0, stdout: "ran\n" });

  const deaf = createServer({ pauseOnConnect: true }).listen(socket);
  onTestFinished(() => void deaf.close());
  await once(deaf, "listening");
  writeFileSync(join(folder, "list"), "/some/file\n".repeat(200_000));
  const words = ["run", "--socket", socket, "--files", join(folder, "list"), "sh", "-c", "sleep 0.3; echo ran"];
  expect(await prefetchd(words)).toMatchObject({ status: 0, stdout: "ran\n" });
});

test("the command outlives the daemon", async () => {
  const daemon = await startDaemon();
  const running = launch(["run", "--socket", daemon.socket, "--files", "/dev/null", "--", "cat"]);
  await eventually(async () => expect((await daemon.status()).clients).toMatchObject([{ name: "run cat" }]));
  daemon.child.kill("SIGKILL");
  await daemon.done;
  running.child.stdin.end("ran");
  expect(await running.done).toMatchObject({ status: 0, stdout: "ran" });
});
