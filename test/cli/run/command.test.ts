import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, closeSync, constants, mkdirSync, openSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { eventually, launch, prefetchd, publicCopy, startDaemon } from "../../rig/daemon";
import { coldFiles, KIB, listOf, NOBODY, needsRoot, resident, scratch } from "../../rig/files";

const alone = (list, ...command) => ["run", "--socket", join(scratch(), "none"), "--files", list, "--", ...command];

test("the command gets our stdio and its own arguments, and we exit as it does", async () => {
  const script = 'cat; echo "$1" >&2; exit 7';
  const result = await prefetchd(alone("/dev/null", "sh", "-c", script, "sh", "--help"), { input: "in" });
  expect(result).toMatchObject({ stdout: "in", stderr: "--help\n", status: 7 });
});

test.each(["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1"])("%s reaches the command", async (signal) => {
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
  rmSync(join(main, "../../../build/Release/prefetchd.node"));
  await expectToRunAnyway(alone("/dev/null", "cat"), "cannot load the native addon", { main });
});

test("the command waits neither for its list nor for a daemon that hangs", async () => {
  const folder = scratch();
  const [fifo, socket] = [join(folder, "fifo"), join(folder, "socket")];
  execFileSync("mkfifo", [fifo]);
  const expectToEnd = async (flags, untilStuck) => {
    const running = launch(["run", ...flags, "sh", "-c", "echo started; cat"]);
    await Promise.all([untilStuck(running), eventually(() => expect(running.stdout).toBe("started\n"))]);
    running.child.stdin.end();
    expect((await running.done).status).toBe(0);
  };
  await expectToEnd(["--socket", socket, "--files", fifo], async (running) => {
    await eventually(() => expect(running.stdout).toBe("started\n"));
    // This open fails until the list has a reader, which then waits for bytes that never come.
    const writer = await eventually(() => openSync(fifo, constants.O_WRONLY | constants.O_NONBLOCK));
    onTestFinished(() => closeSync(writer));
  });

  const deaf = createServer({ pauseOnConnect: true }).listen(socket);
  onTestFinished(() => void deaf.close());
  await once(deaf, "listening");
  writeFileSync(join(folder, "list"), "/some/file\n".repeat(200_000));
  await expectToEnd(["--socket", socket, "--files", join(folder, "list")], () => once(deaf, "connection"));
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

test("with a daemon no Node is needed, and the daemon's warnings are printed", async () => {
  const folder = scratch();
  const daemon = await startDaemon(["--observer", "inotify", "--watch", folder], { folder });
  const paths = coldFiles(folder, 3, 64 * KIB);
  const missing = Array.from({ length: 20_000 }, (_, index) => `missing/${index}`);
  const list = listOf(folder, [`/"\\${"x".repeat(5000)}`, ...missing, ...paths.map((path) => basename(path))]);
  const options = { cwd: folder, env: { PATH: folder, PREFETCHD_SOCKET: daemon.socket } };
  const running = launch(["run", `--files=${list}`, "--cache-size", "64M", "/bin/cat"], options);
  await eventually(() => expect(resident(...paths)).toBe(3 * 64 * KIB));
  await eventually(() => expect(running.stderr).toContain("\n"));
  running.child.stdin.end();
  expect((await running.done).stderr).toMatch(
    /^prefetchd: skipping \d+ of .*: \/"\\x+: the path is longer than 4095 bytes; .*\n$/,
  );
  expect(await prefetchd(["run", "/bin/cat"], options)).toMatchObject({ status: 0, stderr: "" });
});

test("the launcher finds an ordinary user's daemon where that listens by default", async () => {
  const home = scratch();
  chmodSync(home, 0o777);
  const user = process.getuid() === 0 ? { main: publicCopy(), uid: NOBODY, gid: NOBODY } : {};
  for (const name of ["HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR", "PREFETCHD_STATE_DIR"]) {
    const env = { PATH: process.env.PATH, PREFETCHD_OBSERVER: "off", HOME: home, [name]: join(home, name) };
    const options = { ...user, cwd: home, env };
    const daemon = launch(["serve"], options);
    await eventually(() => expect(daemon.stderr).toContain('"listening"'));
    launch(["run", "--files", "/dev/null", "cat"], options);
    await eventually(async () => expect((await prefetchd(["status", "--json"], options)).stdout).toContain("run cat"));
    daemon.child.kill();
    await daemon.done;
  }
});

/** Answers as a daemon that knows neither `list` nor `inPlace`, and keeps what it is sent. */
async function olderDaemon() {
  const [socket, requests] = [join(scratch(), "socket"), []];
  const server = createServer((client) => {
    const answer = (line) => {
      const request = JSON.parse(line);
      requests.push(request);
      const unknown = { ok: false, error: { code: "unknown_op", message: 'unknown op "list"' } };
      const reply = request.op === "list" ? unknown : { ok: true, watching: true };
      if (request.id !== undefined) client.write(`${JSON.stringify({ id: request.id, ...reply })}\n`);
    };
    createInterface(client)
      .on("line", answer)
      .on("error", () => {});
  }).listen(socket);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return { socket, requests };
}

test.for(["a file", "stdin"])("an older daemon gets the list in %s as hints, on the same connection", async (from) => {
  const { socket, requests } = await olderDaemon();
  const paths = ["/first/of/the/files", "/second"];
  const running = launch([
    "run",
    "--socket",
    socket,
    "--files",
    from === "stdin" ? "-" : listOf(scratch(), paths),
    "cat",
  ]);
  running.child.stdin.write(`${paths.join("\n")}\n`);
  await eventually(() => expect(requests.flatMap(({ reads = [] }) => reads.map(({ path }) => path))).toEqual(paths));
  expect(requests.slice(0, 2)).toEqual([{ op: "hello", name: "run cat" }, { op: "follow" }]);
});

test("an older daemon ignores its client's own opens, so there the command is a child", async () => {
  const { socket } = await olderDaemon();
  const running = launch(["run", "--socket", socket, "sh", "-c", "echo $PPID; exec cat"]);
  await eventually(() => expect(running.stdout).toBe(`${running.child.pid}\n`));
  running.child.kill("SIGTERM");
  expect((await running.done).signal).toBe("SIGTERM");
});

test.each([
  [["--files", "a", "--files", "b"], {}, "--files is given twice"],
  [["--file", "a"], {}, "unknown option"],
  [["--observer", "none"], {}, "--observer must be"],
  [["--watch", "/dev/null"], {}, "cannot watch /dev/null"],
  [["--cache-size", "0M"], {}, "at least 1M"],
  [["--exclude="], {}, "must not be empty"],
  [[], { PREFETCHD_ORDER: "99" }, "PREFETCHD_ORDER must be"],
  [[], { PREFETCHD_WATCH: "/:" }, "PREFETCHD_WATCH must not be empty"],
])("the wrong call %j %j starts nothing", async (flags, variables, cause) => {
  const result = await prefetchd(["run", ...flags, "echo", "ran"], { env: { ...process.env, ...variables } });
  expect(result).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(cause) });
});

test("through Node a list is prefetched too, and the command runs when nothing native is there", async () => {
  const paths = coldFiles(scratch(), 3, 64 * KIB);
  const running = launch(alone("-0", "cat"), { viaNode: true });
  running.child.stdin.write(`${paths.join("\0")}\0`);
  await eventually(() => expect(resident(...paths)).toBe(3 * 64 * KIB));
  const main = publicCopy();
  rmSync(join(main, "../../../build"), { recursive: true });
  await expectToRunAnyway(alone("/dev/null", "cat"), "cannot load the native addon", { main });
});
