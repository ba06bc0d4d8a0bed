import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { eventually, start, startDaemon } from "../rig/daemon";
import { KIB, MIB, makeCold, randomFile, settle } from "../rig/files";
import { loopDisk } from "../rig/programs";

const same = (reply, bytes) => expect(reply.bytes?.equals(bytes) || reply).toBe(true);

function overwrite(path, bytes, offset) {
  const fd = fs.openSync(path, "r+");
  fs.writeSync(fd, bytes, 0, bytes.length, offset);
  fs.closeSync(fd);
}

describe.each(["shared", "private"])("on the %s store", (store) => {
  test("a read gives the bytes asked for, and is short only at the end of the file", async () => {
    const daemon = await startDaemon();
    const { path, bytes } = await randomFile(daemon.folder, "file", 300_001);
    const client = await daemon.on(store);
    const ranges = [
      [0, 1],
      [4095, 2],
      [131_000, 140_000],
      [300_000, 9],
      [300_001, 9],
      [2 ** 52, 9],
      [7, 0],
      [5, 2 ** 53 - 1],
    ];
    for (const [offset, length] of ranges)
      same(await client.read(path, offset, length), bytes.subarray(offset, offset + length));
    expect(await client.read(path)).toMatchObject({ length: 300_001, size: 300_001 });
    same(await client.read((await randomFile(daemon.folder, "empty", 0)).path), Buffer.alloc(0));
  });

  test("what cannot be read is named, and the connection goes on", async () => {
    const daemon = await startDaemon();
    const at = (name) => join(daemon.folder, name);
    execFileSync("mkfifo", [at("fifo")]);
    fs.writeFileSync(at("huge"), "");
    fs.truncateSync(at("huge"), 17 * MIB);
    const client = await daemon.on(store);
    const paths = [at("missing"), at("fifo"), daemon.folder, "/dev/zero", at("huge"), "relative"];
    const replies = await Promise.all([...paths.map((path) => client.read(path)), client.read(at("huge"), -1, 1)]);
    expect(replies.map(({ error }) => error.code).join(" ")).toBe(
      "not_found unsupported unsupported unsupported too_large bad_request bad_request",
    );
    same(await client.read(at("huge"), MIB, 16 * MIB), Buffer.alloc(16 * MIB));
  });

  test("pipelined requests are answered in order, also after the client has stopped sending", async () => {
    const daemon = await startDaemon(["--cache-size", "1M"]);
    const { path, bytes } = await randomFile(daemon.folder, "file", 4 * MIB);
    const client = await daemon.on(store);
    const offsets = Array.from({ length: 3000 }, (_, index) => (index * 1_234_567) % (4 * MIB));
    const ask = (offset, index) => {
      if (index % 100 === 0) return client.ask({ op: index % 200 ? "cancel" : "nonsense" });
      return client.read(path, offset, index % 999 ? 3000 : 3 * MIB);
    };
    const replies = offsets.map(ask);
    client.socket.end();
    for (const [index, reply] of (await Promise.all(replies)).entries()) {
      expect(reply.id).toBe(index + 2);
      if (index % 100) same(reply, bytes.subarray(offsets[index], offsets[index] + (index % 999 ? 3000 : 3 * MIB)));
    }
    expect((await daemon.status()).cache.usedBytes).toBeLessThanOrEqual(MIB);
  });

  test("a file that changes just after it was prefetched is read as it is now", async () => {
    const daemon = await startDaemon();
    const names = ["grown", "cut", "replaced", "deleted"];
    const files = await Promise.all(names.map((name) => randomFile(daemon.folder, name, 8 * KIB)));
    const [grown, cut, replaced, deleted] = files.map(({ path }) => path);
    makeCold(grown, cut, replaced, deleted);
    const client = await daemon.on(store);
    await client.ask({ op: "hint", reads: files.map(({ path }) => ({ path })) });
    await eventually(async () => expect((await daemon.status()).idle?.reason).toBe("done"));
    fs.appendFileSync(grown, randomBytes(300 * KIB));
    fs.truncateSync(cut, 5);
    fs.writeFileSync(`${replaced}.new`, "new");
    fs.renameSync(`${replaced}.new`, replaced);
    fs.rmSync(deleted);
    for (const path of [grown, cut, replaced]) same(await client.read(path), fs.readFileSync(path));
    expect((await client.read(deleted)).error.code).toBe("not_found");
  });

  test("a read counts as an access, even when it comes right behind its hint", async () => {
    const daemon = await startDaemon();
    const files = await Promise.all([0, 1, 2, 3].map((name) => randomFile(daemon.folder, `${name}`, 256 * KIB)));
    const client = await daemon.on(store);
    await Promise.all([client.hint(files.map(({ path }) => path)), ...files.map(({ path }) => client.read(path))]);
    expect((await daemon.idle()).hints).toMatchObject({ outstanding: 0, matchedBlocks: 8, unhintedReads: 0 });
  });

  test("a reader that takes no replies holds nothing that others need", async () => {
    const daemon = await startDaemon(["--cache-size", "2M"]);
    const { path, bytes } = await randomFile(daemon.folder, "file", 8 * MIB);
    for (let count = 0; count < 20; count++) {
      const { socket } = await daemon.on(store);
      for (let id = 0; id < 500; id++)
        socket.write(`${JSON.stringify({ id, op: "read", path, offset: (id % 8) * MIB, length: MIB })}\n`);
    }
    same(await (await daemon.on(store)).read(path), bytes);
    expect((await daemon.idle()).reads.bytes).toBeLessThan(150 * MIB);
  });

  test("clients that vanish in the middle of their reads leave nothing behind", async () => {
    const daemon = await startDaemon(["--cache-size", "2M"]);
    const { path, bytes } = await randomFile(daemon.folder, "file", 12 * MIB);
    for (let count = 0; count < 40; count++) {
      const client = await daemon.on(store);
      for (let more = 0; more < 3; more++) client.read(path).catch(() => {});
      // Each goes at another point of its reads.
      await new Promise((later) => setTimeout(later, count % 5));
      client.socket.destroy();
    }
    await eventually(async () => expect((await daemon.status()).clients).toEqual([]));
    const last = await daemon.on(store);
    await eventually(async () => same(await last.read(path), bytes));
    expect(daemon.stderr).not.toContain("failed");
  });

  test("a write is seen at once, though the size and the modification time stay the same", async () => {
    const daemon = await startDaemon();
    const { path, bytes } = await randomFile(daemon.folder, "file", 64 * KIB);
    const client = await daemon.on(store);
    for (let round = 0; round < 200; round++) {
      if (round % 50 === 0) await settle();
      same(await client.read(path), bytes);
      bytes[round] ^= 0xff;
      overwrite(path, bytes, 0);
      fs.utimesSync(path, 1000.5, 1000.5);
    }
  });

  test("hints, reads, writes, truncations, renames and evictions never give other bytes than pread", async () => {
    const daemon = await startDaemon(["--cache-size", "1M"]);
    const paths = [0, 1, 2].map((name) => join(daemon.folder, `${name}`));
    const [file, offset, length] = [fc.nat(2), fc.nat(700 * KIB), fc.oneof(fc.nat(9000), fc.nat(600 * KIB))];
    const action = fc.constantFrom(
      "read",
      "read",
      "read",
      "read",
      "hint",
      "hint",
      "access",
      "priority",
      "change",
      "settle",
    );
    const step = fc.tuple(action, fc.constantFrom("write", "truncate", "rename", "swap"), file, offset, length);
    const changes = {
      write: (path, at, count) => overwrite(path, randomBytes(count), at),
      truncate: (path, at) => fs.truncateSync(path, at),
      rename: (path) => {
        fs.writeFileSync(`${path}.new`, randomBytes(fs.statSync(path).size));
        fs.renameSync(`${path}.new`, path);
      },
      swap: (path) => {
        for (const [from, to] of [
          [path, `${path}.x`],
          [paths[0], path],
          [`${path}.x`, paths[0]],
        ])
          if (path !== paths[0]) fs.renameSync(from, to);
      },
    };
    for (const path of paths) fs.writeFileSync(path, randomBytes(700 * KIB));
    const clients = [await daemon.on(store), await daemon.on(store)];
    let checks = [];
    for (const [index, [what, change, which, at, count]] of fc.sample(step, { seed: 5, numRuns: 500 }).entries()) {
      const [client, path] = [clients[index % 2], paths[which]];
      if (what === "read") {
        const expected = fs.readFileSync(path).subarray(at, at + count);
        checks.push(client.read(path, at, count).then((reply) => same(reply, expected)));
      }
      if (what === "hint" || what === "access")
        checks.push(client.ask({ op: what, reads: [{ path, ranges: [[at, count]] }, { path }] }));
      if (what === "priority") checks.push(client.ask({ op: what, path, priority: (at % 3) - 1 }));
      if (what === "settle") await settle();
      if (what !== "change") continue;
      await Promise.all(checks);
      checks = [];
      changes[change](path, at, count);
    }
    await Promise.all(checks);
    const { reads, cache } = await daemon.idle();
    expect(reads.hits).toBeGreaterThan(10);
    if (store === "private") expect(cache.evictedBytes).toBeGreaterThan(MIB);
  });

  test("a file that is being replaced is read whole, as one version or the other", async () => {
    const daemon = await startDaemon();
    const path = join(daemon.folder, "file");
    const versions = [Buffer.alloc(1000, "a"), Buffer.alloc(300_000, "b")];
    fs.writeFileSync(path, versions[0]);
    const replace = `const fs = require("fs"), path = process.argv[1];
      for (let turn = 0; ; turn ^= 1) { fs.writeFileSync(path + "~", turn ? "a".repeat(1000) : "b".repeat(3e5)); fs.renameSync(path + "~", path); }`;
    const writer = start(process.execPath, ["-e", replace, path]);
    const client = await daemon.on(store);
    const seen = [0, 0];
    while (Math.min(...seen) < 200) {
      const reply = await client.read(path);
      same(reply, versions[reply.length === 1000 ? 0 : 1]);
      seen[reply.length === 1000 ? 0 : 1]++;
    }
    writer.child.kill();
    await writer.done;
  });

  test("an I/O error reaches the client as one", async (context) => {
    const disk = loopDisk(context);
    const daemon = await startDaemon();
    const { path } = await randomFile(disk.path, "file", 64 * KIB);
    disk.shrink();
    const client = await daemon.on(store);
    await client.hint([path]);
    expect((await client.read(path)).error).toEqual({ code: "io_error", message: expect.stringContaining("EIO") });
    expect((await daemon.idle()).cache.usedBytes).toBe(0);
  });

  test("a hinted loop larger than the budget keeps a part of itself", async () => {
    const daemon = await startDaemon(["--cache-size", "16M"]);
    const { path, bytes } = await randomFile(daemon.folder, "file", 24 * MIB);
    const client = await daemon.on(store);
    await client.hint(new Array(8).fill(path));
    for (let at = 0; at < 8 * bytes.length; at += 256 * KIB) {
      const offset = at % bytes.length;
      same(await client.read(path, offset, 256 * KIB), bytes.subarray(offset, offset + 256 * KIB));
    }
    const { cache } = await daemon.idle();
    expect(cache.usedBytes).toBeLessThanOrEqual(16 * MIB);
    expect(cache.usedBytes + cache.evictedBytes).toBeLessThan(1.25 * (24 + 7 * 8) * MIB);
  });
});
