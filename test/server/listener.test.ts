import { once } from "node:events";
import { statSync } from "node:fs";
import { createConnection } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../src/protocol/limits";
import { eventually, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, MIB, resident } from "../rig/files";

test("anyone may connect, and hello gives the version and the limits", async () => {
  const daemon = await startDaemon();
  expect(statSync(daemon.socket).mode & 0o777).toBe(0o666);
  const reply = await (await daemon.connect()).ask({ op: "hello", name: "indexer" });
  expect(reply).toMatchObject({ id: 1, ok: true, protocol: 1, limits: { messageBytes: 8 * MIB } });
  expect((await daemon.status()).clients).toMatchObject([{ name: "indexer", pid: process.pid, connected: true }]);
});

test("replies come in order, and a request without an id is answered only when it is wrong", async () => {
  const client = await (await startDaemon()).connect();
  client.socket.write('{"op":"cancel"}\n\n{"id":"a","op":"cancel"}\nnonsense\n{"id":0,"op":"fly"}\n{"id":3,"op"');
  client.socket.end(':"cancel"}');
  expect(await client.reply()).toEqual({ id: "a", ok: true });
  expect(await client.reply()).toEqual({ ok: false, error: { code: "bad_json", message: expect.any(String) } });
  expect(await client.reply()).toMatchObject({ id: 0, ok: false, error: { code: "unknown_op" } });
  expect(await client.reply()).toEqual({ id: 3, ok: true });
});

test("one malformed read refuses its whole message", async () => {
  const daemon = await startDaemon();
  const [path] = coldFiles(daemon.folder, 1, 64 * KIB);
  expect(await (await daemon.connect()).hint([path, "relative"])).toMatchObject({ error: { code: "bad_request" } });
  expect((await daemon.idle()).hints.accepted).toBe(0);
  expect(resident(path)).toBe(0);
});

test("an oversized line gets one coded error, and the next line is served", async () => {
  const client = await (await startDaemon()).connect();
  client.socket.write(`${"x".repeat(3 * LIMITS.messageBytes)}\n`);
  expect(await client.reply()).toMatchObject({ error: { code: "too_large" } });
  expect(await client.ask({ op: "cancel" })).toEqual({ id: 1, ok: true });
});

test("bytes that are not text and deep nesting are refused like any other mistake", async () => {
  const client = await (await startDaemon()).connect();
  client.socket.write(Buffer.of(0xff, 0, 0xfe, 10));
  expect(await client.reply()).toMatchObject({ error: { code: "bad_json" } });
  client.socket.write(`{"id":${"[".repeat(200_000)}${"]".repeat(200_000)},"op":"status"}\n`);
  expect(await client.reply()).toMatchObject({ error: { code: "bad_request" } });
});

test("clients that stall in a line or never read their replies do not stop another", async () => {
  const daemon = await startDaemon();
  (await daemon.connect()).socket.write('{"op":"hi');
  const deaf = createConnection(daemon.socket).on("error", () => {});
  onTestFinished(() => void deaf.destroy());
  deaf.pause().write('{"id":1,"op":"status"}\n'.repeat(200_000));
  const paths = coldFiles(daemon.folder, 4, 64 * KIB);
  await (await daemon.connect()).hint(paths);
  await daemon.idle();
  expect(resident(...paths)).toBe(256 * KIB);
  expect(deaf.writableLength).toBeGreaterThan(0);
});

test("unfinished lines are limited for a user, across connections", async () => {
  const daemon = await startDaemon();
  const clients = await Promise.all(Array.from({ length: 10 }, () => daemon.connect()));
  for (const { socket } of clients) socket.write("x".repeat(7 * MIB));
  expect(await Promise.any(clients.map((client) => client.reply()))).toMatchObject({ error: { code: "over_limit" } });
});

test("outstanding hints are limited for a user, across connections, until some are cancelled", async () => {
  const daemon = await startDaemon(["--cache-size", "1M"]);
  const [path] = coldFiles(daemon.folder, 1, 64 * KIB);
  const million = { op: "hint", reads: [{ path, ranges: new Array(1_000_000).fill([0, 1]) }] };
  const [first, second] = [await daemon.connect(), await daemon.connect()];
  for (let sent = 0; sent < LIMITS.hintsPerUser; sent += 1_000_000) expect((await first.ask(million)).ok).toBe(true);
  expect(await second.hint([path])).toMatchObject({ error: { code: "over_limit" } });
  await first.ask({ op: "cancel" });
  expect(await second.hint([path])).toMatchObject({ ok: true });
});

test("hints outlive a connection that is closed at once", async () => {
  const daemon = await startDaemon();
  const paths = coldFiles(daemon.folder, 50, 64 * KIB);
  const socket = createConnection(daemon.socket).resume();
  await once(socket.end(JSON.stringify({ op: "hint", reads: paths.map((path) => ({ path })) })), "close");
  await eventually(() => expect(resident(...paths)).toBe(50 * 64 * KIB));
  expect((await daemon.status()).clients).toMatchObject([{ connected: false }]);
});
