import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { eventually, prefetchd, startDaemon } from "../rig/daemon";
import { PYTHON, scratch } from "../rig/files";
import { fileSystem, sh } from "../rig/system";

const NFS = 0x6969;

function importOf(name) {
  const program = [`/bin/${name}`, "", "", "process"];
  return { op: "model", action: "import", records: [{ program, name: program, count: 1, next: [] }] };
}

const programsIn = async (stateDir, options) =>
  JSON.parse((await prefetchd(["model", "show", "--json", "--state-dir", stateDir], options)).stdout)
    .programs.map(({ program }) => program[0])
    .sort();

/** Another SQLite, with POSIX locks. If it finds no other user as it closes, it deletes the log. */
function checkIntegrity(path) {
  const script = `import sqlite3, sys
db = sqlite3.connect(sys.argv[1])
print(db.execute("PRAGMA integrity_check").fetchone()[0])
db.close()`;
  return execFileSync(PYTHON, ["-Ic", script, path], { encoding: "utf8" }).trim();
}

test("the daemon keeps its locks on the model after it has served the model's own files", async () => {
  const daemon = await startDaemon();
  const client = await daemon.connect();
  const path = join(daemon.stateDir, "model.db");
  await client.ask(importOf("before"));
  const parts = [path, `${path}-wal`, `${path}-shm`];
  await client.hint(parts);
  for (const part of parts) expect((await client.read(part, 0, 1)).ok).toBe(true);
  await daemon.idle();

  expect(checkIntegrity(path)).toBe("ok");
  expect(await programsIn(daemon.stateDir)).toEqual(["/bin/before"]);
  expect(existsSync(`${path}-wal`)).toBe(true);
  await client.ask(importOf("after"));
  daemon.child.kill("SIGKILL");
  await daemon.done;
  expect(await programsIn(daemon.stateDir)).toEqual(["/bin/after", "/bin/before"]);
  expect(checkIntegrity(path)).toBe("ok");
});

test("the daemon keeps its locks when fanotify hands it the model's files, as on a btrfs subvolume", async (context) => {
  // Only a subvolume that is a mount of its own cannot be watched by handle.
  const [top, mount] = [fileSystem(context, "btrfs"), scratch()];
  sh('btrfs subvolume create "$1/sub"; mount --bind "$1/sub" "$2"', top, mount);
  onTestFinished(() => void sh('umount --lazy "$1"', mount));
  const daemon = await startDaemon(["--observer", "fanotify", "--watch", mount], {
    stateDir: join(mount, "state"),
  });
  const client = await daemon.connect();
  const path = join(daemon.stateDir, "model.db");
  await client.ask(importOf("before"));
  const { events } = (await daemon.status()).observer;
  await eventually(async () => {
    sh('cat "$1" "$1-wal" "$1-shm" > /dev/null', path);
    expect((await daemon.status()).observer.events).toBeGreaterThanOrEqual(events + 3);
  });

  expect(checkIntegrity(path)).toBe("ok");
  expect(existsSync(`${path}-wal`)).toBe(true);
  await client.ask(importOf("after"));
  daemon.child.kill("SIGKILL");
  await daemon.done;
  expect(await programsIn(daemon.stateDir)).toEqual(expect.arrayContaining(["/bin/after", "/bin/before"]));
  expect(checkIntegrity(path)).toBe("ok");
});

test("where statfs says NFS the model loses its write-ahead log, and is still shared", async () => {
  const local = await startDaemon();
  await (await local.connect()).ask(importOf("local"));
  local.child.kill("SIGKILL");
  await local.done;

  const disguise = join(scratch(), "nfs.js");
  writeFileSync(disguise, `require("fs").statfsSync = () => ({ type: ${NFS}n });`);
  const env = { ...process.env, NODE_OPTIONS: `--require ${disguise}` };
  const daemon = await startDaemon([], { stateDir: local.stateDir, env });
  await (await daemon.connect()).ask(importOf("remote"));
  const path = join(daemon.stateDir, "model.db");
  expect(await programsIn(daemon.stateDir, { env })).toEqual(["/bin/local", "/bin/remote"]);
  // Byte 18 of the header is 2 in WAL mode.
  expect([readFileSync(path)[18], existsSync(`${path}-wal`), existsSync(`${path}-shm`)]).toEqual([1, false, false]);
});
