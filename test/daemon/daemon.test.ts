import { chownSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, launch, PROJECT, prefetchd, publicCopy, startDaemon } from "../rig/daemon";
import { MIB, NOBODY, scratch } from "../rig/files";

const serve = (socket, stateDir, ...flags) =>
  prefetchd(["serve", "--socket", socket, "--state-dir", stateDir, ...flags]);
const failure = (status, cause) => ({ status, stderr: expect.stringContaining(cause) });

test.each(["SIGTERM", "SIGINT"])("%s stops it cleanly, with a client connected", async (signal) => {
  const daemon = await startDaemon();
  daemon.child.kill(signal);
  const { status, stdout, stderr } = await daemon.done;
  expect([status, stdout, existsSync(daemon.socket)]).toEqual([0, "", false]);
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).msg),
  ).toEqual(["listening", "stopped"]);
});

test("a second daemon takes neither the state directory nor the socket", async () => {
  const daemon = await startDaemon();
  const other = scratch();
  expect(await serve(join(other, "socket"), daemon.stateDir)).toMatchObject(failure(1, `pid ${daemon.child.pid}`));
  expect(await serve(daemon.socket, other)).toMatchObject(failure(1, "already listening"));
  expect(await (await daemon.connect()).ask({ op: "hello" })).toMatchObject({ ok: true });
});

test("it starts again after being killed", async () => {
  const first = await startDaemon();
  first.child.kill("SIGKILL");
  await first.done;
  expect(existsSync(first.socket)).toBe(true);
  const second = await startDaemon([], { folder: first.folder });
  expect((await second.status()).pid).toBe(second.child.pid);
});

test("a file where the socket should go is left alone", async () => {
  const folder = scratch();
  writeFileSync(join(folder, "notes"), "keep");
  expect(await serve(join(folder, "notes"), folder)).toMatchObject(failure(1, "not a socket"));
  expect(readFileSync(join(folder, "notes"), "utf8")).toBe("keep");
});

test("with no flags an ordinary user's daemon and commands meet in the XDG folders", async () => {
  const home = scratch();
  const options = { cwd: home, env: { PATH: process.env.PATH, HOME: home, XDG_RUNTIME_DIR: home } };
  if (process.geteuid() === 0) {
    chownSync(home, NOBODY, NOBODY);
    Object.assign(options, { uid: NOBODY, gid: NOBODY, main: publicCopy() });
  }
  const daemon = launch(["serve"], options);
  await eventually(() => expect(daemon.stderr).toContain(join(home, "prefetchd/prefetchd.sock")));
  const status = JSON.parse((await prefetchd(["status", "--json"], options)).stdout);
  expect(status.pid).toBe(daemon.child.pid);
  expect(status.cache.capacityBytes).toBeGreaterThan(MIB);
  expect(existsSync(join(home, ".local/state/prefetchd"))).toBe(true);
});

test("a flag beats the environment, which beats the file", async () => {
  const config = join(scratch(), "prefetchd.toml");
  writeFileSync(config, Buffer.from('\ufeffcache-size = "2M"\r\n', "utf16le"));
  const env = { ...process.env, PREFETCHD_CACHE_SIZE: "3M" };
  const capacity = async (...call) => (await (await startDaemon(...call)).status()).cache.capacityBytes / MIB;
  expect(await capacity(["--config", config])).toBe(2);
  expect(await capacity(["--config", config], { env })).toBe(3);
  expect(await capacity(["--config", config, "--cache-size", "4M"], { env })).toBe(4);
});

test("the example configuration is valid", async () => {
  const daemon = await startDaemon(["--config", join(PROJECT, "config/prefetchd.toml")]);
  expect((await daemon.status()).policy).toBe("tiptoe");
});

test.each([
  ['cache_size = "2M"', 'unknown key "cache_size"'],
  ['cache-size = "lots"', "cache-size must be a size"],
  [Buffer.from('\nexclude = "café"', "latin1"), "line 2 is not UTF-8"],
  ["\ncache-size = 2M", "line 2"],
])("wrong configuration %# is refused with its cause", async (text, cause) => {
  const folder = scratch();
  writeFileSync(join(folder, "toml"), text);
  expect(await serve(join(folder, "socket"), folder, "--config", join(folder, "toml"))).toMatchObject(
    failure(2, cause),
  );
});
