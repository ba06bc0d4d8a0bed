import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { connectAs, publicCopy, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, NOBODY, needsRoot, PYTHON, resident, residentEach, scratch, settle } from "../rig/files";

const FILE = 64 * KIB;
const TEAM = 54321;
const CLIENT = `
import json, os, socket, sys
uid, groups, path, requests = json.load(sys.stdin)
os.setgroups(groups); os.setgid(uid); os.setuid(uid)
link = socket.socket(socket.AF_UNIX)
link.connect(path)
replies = link.makefile("rb")
for request in requests:
    link.sendall(json.dumps(dict(request, id=1)).encode() + b"\\n")
    reply = json.loads(replies.readline())
    print(json.dumps(dict(reply, text=replies.read(reply.get("length", 0)).decode())))
`;

function askAs(uid, groups, { socket }, ...requests) {
  const input = JSON.stringify([uid, groups, socket, requests]);
  const output = execFileSync(PYTHON, ["-c", CLIENT], { input, encoding: "utf8" });
  return output
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

const onPaths = (op, paths) => ({ op, reads: paths.map((path) => ({ path })) });

beforeEach((context) => needsRoot(context, "to act as a second user"));

test("a hint has its sender's rights, not the daemon's", async () => {
  const daemon = await startDaemon();
  const [open, secret, team] = coldFiles(daemon.folder, 3, FILE);
  mkdirSync(join(daemon.folder, "closed"), 0o700);
  const [inside] = coldFiles(join(daemon.folder, "closed"), 1, FILE);
  const link = join(daemon.folder, "link");
  symlinkSync(secret, link);
  chmodSync(secret, 0o600);
  chownSync(team, 0, TEAM);
  chmodSync(team, 0o640);

  askAs(NOBODY, [], daemon, onPaths("hint", [secret, link, inside, team, open]));
  expect((await daemon.idle()).hints.forbidden).toBe(4);
  expect(residentEach([secret, inside, team, open])).toEqual([0, 0, 0, FILE]);

  askAs(NOBODY, [TEAM], daemon, onPaths("hint", [team]));
  await (await daemon.connect()).hint([secret]);
  await daemon.idle();
  expect(residentEach([secret, inside, team])).toEqual([FILE, 0, FILE]);
});

test.each(["shared", "private"])("revoking a permission takes effect on what the %s store holds", async (store) => {
  const daemon = await startDaemon();
  const folder = join(daemon.folder, "team");
  mkdirSync(folder, 0o750);
  chownSync(folder, 0, TEAM);
  const [path] = coldFiles(folder, 1, FILE);
  await settle();
  const readAs = (groups) => askAs(NOBODY, groups, daemon, { op: "hello", store }, { op: "read", path, length: 2 })[1];
  expect(readAs([TEAM]).text).toBe("xx");
  expect((await daemon.status()).cache.usedBytes).toBeGreaterThan(0);
  expect(readAs([]).error.code).toBe("forbidden");
  chmodSync(folder, 0o700);
  expect(readAs([TEAM]).error.code).toBe("forbidden");
  chmodSync(folder, 0o750);
  chmodSync(path, 0o600);
  expect(readAs([TEAM]).error.code).toBe("forbidden");
});

test("a magic link does not lend the daemon's view of the file system", async () => {
  const daemon = await startDaemon();
  const [path] = coldFiles(daemon.folder, 1, FILE);
  askAs(NOBODY, [], daemon, onPaths("hint", ["/proc/self/cwd/file-0", `/proc/self/root${path}`]));
  expect((await daemon.idle()).idle.reason).toBe("all_skipped");
  expect(resident(path)).toBe(0);
});

test("one user can neither see nor consume another's hints", async () => {
  const daemon = await startDaemon();
  const paths = coldFiles(daemon.folder, 2, FILE, "secret");
  const root = await daemon.connect();
  await root.ask({ op: "hello", name: "secret-name" });
  await root.hint([...paths, `${paths[0]}-missing`]);
  await daemon.idle();
  const replies = askAs(NOBODY, [], daemon, onPaths("access", paths), { op: "cancel" }, { op: "status" });
  expect(replies[2].status.clients[0]).toMatchObject({ uid: 0, pid: null, name: null, hints: { outstanding: 2 } });
  expect(replies[2].status.prefetch.usedBytes).toBe(0);
  expect(JSON.stringify(replies) + daemon.stderr).not.toContain("secret");
});

test("an ordinary user's daemon serves that user, and refuses to read for another", async () => {
  const folder = scratch();
  chownSync(folder, NOBODY, NOBODY);
  const main = publicCopy("node_modules");
  const daemon = await startDaemon([], { folder, main, uid: NOBODY, gid: NOBODY });
  const [mine, theirs] = coldFiles(folder, 2, FILE);
  expect(askAs(NOBODY, [], daemon, onPaths("hint", [mine]))).toMatchObject([{ ok: true }]);
  expect(askAs(TEAM, [], daemon, onPaths("hint", [theirs]))).toMatchObject([{ error: { code: "forbidden" } }]);
  expect((await daemon.idle()).prefetch.issuedBytes).toBe(FILE);
  expect(residentEach([mine, theirs])).toEqual([FILE, 0]);
});

test("a recorder hears its own user's hints, and no one else's", async () => {
  const daemon = await startDaemon();
  const root = await daemon.connect();
  await root.ask({ op: "record" });
  const spy = await connectAs(NOBODY, daemon.socket);
  await spy.ask({ op: "record" });
  await root.hint(["/roots"]);
  await spy.hint(["/mine"]);
  const heard = async (client) => (await client.ask({ op: "record" })).events.map(({ path }) => path);
  expect([await heard(spy), await heard(root)]).toEqual([["/mine"], ["/roots", "/mine"]]);
});
