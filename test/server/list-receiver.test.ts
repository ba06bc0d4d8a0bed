import { basename } from "node:path";
import { expect, test } from "vitest";
import { LIMITS } from "../../src/protocol/limits";
import { startDaemon } from "../rig/daemon";
import { coldFiles, KIB, resident } from "../rig/files";

test("a list may be cut anywhere, and a bad entry is named and costs no other", async () => {
  const daemon = await startDaemon();
  const client = await daemon.connect();
  const paths = coldFiles(daemon.folder, 3, 16 * KIB);
  const list = Buffer.from(
    `\ufeff${["x".repeat(5000), ...paths.map((path) => basename(path))].join("\r\n")}`,
    "utf16le",
  );
  const replies = [];
  for (let at = 0; at < list.length; at += 1001) {
    const first = at === 0 ? { directory: daemon.folder } : {};
    replies.push(await client.ask({ op: "list", base64: list.toString("base64", at, at + 1001), ...first }));
  }
  replies.push(await client.ask({ op: "list", end: true }));
  expect(replies.reduce((sum, { accepted }) => sum + accepted, 0)).toBe(3);
  await daemon.idle();
  expect(await client.ask({ op: "listed" })).toMatchObject({
    checked: 4,
    done: true,
    warnings: [expect.stringMatching(/^skipping 1 of 4 entries: x+: .*longer than/)],
  });
  expect(resident(...paths)).toBe(3 * 16 * KIB);

  const next = await client.ask({ op: "list", base64: btoa("a\nb\0"), null: true, end: true });
  expect(next).toMatchObject({ accepted: 0 });
  expect((await client.ask({ op: "listed" })).warnings[0]).toContain("a\\u{a}b: the path must be absolute");
});

test("a wrong chunk is refused, and the cause is named", async () => {
  const client = await (await startDaemon()).connect();
  const tooLong = Buffer.alloc(LIMITS.listChunkBytes + 1).toString("base64");
  for (const [fields, code, cause] of [
    [{ base64: 1 }, "bad_request", "base64 must be a string"],
    [{ base64: "/a b" }, "bad_request", "not base64"],
    [{ end: "yes" }, "bad_request", "true or false"],
    [{ directory: "here" }, "bad_request", "directory must be an absolute path"],
    [{ base64: tooLong }, "too_large", "a chunk of a list"],
  ]) {
    const { error } = await client.ask({ op: "list", ...fields });
    expect(error).toEqual({ code, message: expect.stringContaining(cause) });
  }
});
