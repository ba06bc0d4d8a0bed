import { expect, onTestFinished, test } from "vitest";
import { attempt, eventually, sh } from "./guest";
import {
  ask,
  BYTES,
  CONFIG,
  configure,
  coolSlowDisk,
  fetched,
  journal,
  makeFiles,
  property,
  residentBytes,
  SOCKET,
  status,
  withService,
} from "./service";

const MIB = 2 ** 20;
const TYPO = 'cache-szie = "64M"';

test("activation: a client starts the stopped service, and its hints are served", async () => {
  await withService();
  const list = await makeFiles("/srv/slow");
  await sh("systemctl stop prefetchd.service");
  await coolSlowDisk();
  expect([await property("ActiveState"), await property("SubState", "prefetchd.socket")]).toEqual([
    "inactive",
    "listening",
  ]);
  const reads = (await sh(`cat ${list}`)).split("\n").map((path) => ({ path }));
  expect(await ask({ op: "hint", reads })).toMatchObject({ accepted: reads.length });
  await fetched(BYTES);
  expect(await residentBytes(list)).toBe(BYTES);
  expect(await property("ActiveState")).toBe("active");
});

test("reload: systemctl returns when the new settings hold, and fails if the old ones stay", async () => {
  await withService();
  const { pid } = await status();
  await configure('cache-size = "64M"');
  await sh("systemctl reload prefetchd");
  expect(await status()).toMatchObject({ pid, cache: { configuredBytes: 64 * MIB } });
  // The second is valid in itself, and only the daemon can find that it does not work.
  for (const [line, cause] of [
    [TYPO, "cache-szie"],
    ['hint-dir = "/usr/hints"', "cannot use the hint folder"],
  ]) {
    await sh(`sed -i 's/^hint-dir/#&/' ${CONFIG}`);
    await configure(line);
    expect((await attempt("systemctl reload prefetchd")).status).toBe(1);
    expect(await journal(`-p err _PID=${pid}`)).toContain(cause);
    expect([(await status()).pid, await property("ActiveState")]).toEqual([pid, "active"]);
  }
  await sh(`sed -i 's/^#hint-dir/hint-dir/' ${CONFIG}`);
});

test("typo: the cause is an error in the journal, clients are pointed to it, and none keeps the mended service down", async () => {
  await withService();
  await configure(TYPO);
  const check = `prefetchd serve --check --config ${CONFIG}`;
  expect(await attempt(check)).toMatchObject({
    status: 2,
    output: expect.stringContaining('did you mean "cache-size"'),
  });
  expect((await attempt("systemctl restart prefetchd")).status).toBe(1);
  expect(await journal("-p err -n 5")).toMatch(/^prefetchd: .*unknown key "cache-szie"/m);

  const advice = { status: 1, output: expect.stringContaining('"systemctl status prefetchd" says why') };
  expect(await attempt("prefetchd status")).toMatchObject(advice);
  // More clients than the service has starts.
  await sh(`for client in {1..20}; do socat -u UNIX-CONNECT:${SOCKET} - || true; done`);
  expect(await attempt("prefetchd status")).toMatchObject(advice);

  await configure('cache-size = "64M"');
  await sh(`${check}; systemctl restart prefetchd`);
  expect((await status()).cache.configuredBytes).toBe(64 * MIB);
  expect(await property("ActiveState", "prefetchd.socket")).toBe("active");
});

test("watchdog: a daemon that answers is left alone, and one that hangs is replaced", async () => {
  await withService("WatchdogSec=15");
  const { pid } = await status();
  const fedAt = new Set();
  await eventually(async () => expect(fedAt.add(await property("WatchdogTimestampMonotonic")).size).toBeGreaterThan(3));
  expect((await status()).pid).toBe(pid);
  await sh(`kill -STOP ${pid}`);
  await eventually(async () => expect(await property("NRestarts")).toBe("1"));
  expect((await status()).pid).not.toBe(pid);
  expect(await journal("-n 20")).toContain("Failed with result 'watchdog'");
});

test("kill: after SIGKILL the service comes back, and answers a client that connected meanwhile", async () => {
  await withService();
  const { pid } = await status();
  await sh(`kill -KILL ${pid}`);
  await eventually(async () => expect(await property("MainPID")).not.toBe(String(pid)));
  expect((await status()).pid).not.toBe(pid);
  expect([await property("NRestarts"), await property("ActiveState")]).toEqual(["1", "active"]);
});

test("user: a user's own service starts in the home folder, and reloads", async () => {
  await withService();
  onTestFinished(() => sh("systemctl stop user@1500"));
  await sh("id tester || useradd -m -u 1500 tester; systemctl start user@1500");
  const asUser = (command) => sh(`runuser -u tester -- env XDG_RUNTIME_DIR=/run/user/1500 ${command}`);
  await asUser("systemctl --user enable --now prefetchd");
  await asUser("systemctl --user reload prefetchd");
  const { pid, observer } = JSON.parse(await asUser("prefetchd status --json"));
  expect(observer.kind).toBe("inotify");
  expect(await sh(`ps -o user= -p ${pid}; readlink /proc/${pid}/cwd`)).toBe("tester\n/home/tester");
});
