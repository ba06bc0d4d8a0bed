// A program written against a release's `prefetchd/client` keeps working.
import { mkdirSync, symlinkSync } from "node:fs";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { keepsMembers } from "./releases";
import { BUILD, eventually, type Json, Site, SMALL } from "./rig";

const library = createRequire(join(BUILD, "package.json"))("prefetchd/client");

async function open(options: object): Promise<Json> {
  const client = await library.connect(options);
  onTestFinished(() => client.close());
  return client;
}

function siteWithPackage(): Site {
  const site = new Site();
  mkdirSync(site.path("node_modules"));
  symlinkSync(BUILD, site.path("node_modules/prefetchd"));
  return site;
}

test("the library has every export", () => {
  keepsMembers(
    "prefetchd/client",
    Object.entries(library).map(([name, value]) => [name, typeof value]),
  );
});

test("it can be imported by name, finds PREFETCHD_SOCKET, and does not keep a process alive", async () => {
  const site = siteWithPackage();
  await site.serve();
  site.write(
    "main.mjs",
    `import { connect } from "prefetchd/client";
    const client = await connect();
    console.log(client.connected, (await client.read("data/first")).length);`,
  );
  const env = { PREFETCHD_SOCKET: site.socket, NO_COLOR: "1", FORCE_COLOR: undefined };
  expect(await site.spawn([process.execPath, "main.mjs"], { env }).done).toMatchObject({
    status: 0,
    stdout: `true ${SMALL}\n`,
  });
});

test("a program that uses every exported type still compiles", async () => {
  const site = siteWithPackage();
  site.write(
    "main.mts",
    `import { connect } from "prefetchd/client";
    import type { Abortable, CachedRange, Client, ConnectOptions, Item, Path, Range, ReadEachOptions, ReadOptions,
      Replacement, Source, Status } from "prefetchd/client";
    const options: ConnectOptions = { socket: "s", name: "n", store: "private", timeoutMs: 1 };
    const client: Client = await connect(options);
    const [path, range]: [Path, Range] = [Buffer.from("a"), [0, 1]];
    const sources: Source[] = ["a", path, { path }, { path, ranges: [range] }];
    const abortable: Abortable = { signal: AbortSignal.abort() };
    const [one, each]: [ReadOptions, ReadEachOptions] = [{ offset: 0, length: 1 }, { lookahead: 1 }];
    await Promise.all([client.hint(sources, abortable), client.access(sources, abortable), client.cancel()]);
    await Promise.all([client.setPriority(path, 1), client.setTemporaryPriority(path, range, 1), client.setPolicy(1, "mru")]);
    const items: AsyncGenerator<Item, void> = client.readEach(sources, each);
    for await (const item of items) [item.path, item.offset, item.data] satisfies [Path, number, Buffer];
    (await client.read(path, one)) satisfies Buffer;
    (await client.getPriority(path)) satisfies number;
    (await client.getPolicy(1)) satisfies Replacement;
    (await client.getCachedRanges(path, range)) satisfies CachedRange[];
    const status: Status | null = await client.status();
    status?.prefetch.usedBytes satisfies number | undefined;
    client.connected satisfies boolean;
    client.close();`,
  );
  const { resolve } = createRequire(__filename);
  const types = ["--types", "node", "--typeRoots", dirname(dirname(resolve("@types/node/package.json")))];
  const flags = "--noEmit --strict --skipLibCheck --module nodenext --target es2022 --lib es2022".split(" ");
  const tsc = join(dirname(resolve("typescript/package.json")), "bin/tsc");
  expect(await site.spawn([process.execPath, tsc, ...flags, ...types, "main.mts"]).done).toMatchObject({
    stdout: "",
    status: 0,
  });
});

test.each(["shared", "private", "no"])(
  "with %s store it reads, keeps priorities and refuses wrong arguments",
  async (store) => {
    const site = new Site();
    const hasDaemon = store !== "no";
    if (hasDaemon) await site.serve();
    const client = await open({ socket: site.socket, name: "reader", store: hasDaemon ? store : undefined });
    expect(client.connected).toBe(hasDaemon);
    const path = site.path("letters");
    const odd = Buffer.from(site.path("data/part-caf\xe9"), "latin1");
    site.write("letters", "abcdef");

    expect(await client.read(path)).toEqual(Buffer.from("abcdef"));
    expect(String(await client.read(path, { offset: 4, length: 10 }))).toBe("ef");
    async function* sources(): AsyncGenerator<unknown> {
      yield* [
        path,
        {
          path,
          ranges: [
            [3, 2],
            [0, 1],
          ],
        },
        { path: odd, ranges: [[0, 1]] },
      ];
    }
    const items: unknown[] = [];
    for await (const item of client.readEach(sources(), { lookahead: 2 }))
      items.push([item.path, item.offset, String(item.data)]);
    expect(items).toEqual([
      [path, 0, "abcdef"],
      [path, 3, "de"],
      [path, 0, "a"],
      [odd, 0, "y"],
    ]);

    expect([await client.getPriority(path), await client.getPolicy(2)]).toEqual([0, "lru"]);
    await client.setPriority(path, 2);
    await client.setPolicy(2, "mru");
    expect([await client.getPriority(path), await client.getPolicy(2)]).toEqual([2, "mru"]);
    for (const method of ["hint", "access", "cancel"]) expect(await client[method]([path])).toBeUndefined();
    if (hasDaemon)
      expect((await client.status()).clients).toContainEqual(expect.objectContaining({ name: "reader", store }));
    else expect([await client.status(), await client.getCachedRanges(path)]).toEqual([null, []]);

    await expect(client.read(site.path("missing"))).rejects.toMatchObject({ code: "ENOENT" });
    await expect(client.readEach([site.path("missing")]).next()).rejects.toMatchObject({ code: "ENOENT" });
    const signal = AbortSignal.abort();
    for (const call of [
      () => client.read(path, { signal }),
      () => client.hint([path], { signal }),
      () => client.access([path], { signal }),
      () => client.readEach([path], { signal }).next(),
    ]) {
      await expect(call()).rejects.toMatchObject({ name: "AbortError" });
    }
    for (const call of [
      () => library.connect({ socket: site.socket, store: "no such store" }),
      () => client.read(path, { offset: -1 }),
      () => client.hint([7]),
      () => client.setPriority(path, 0.5),
      () => client.setPolicy(0, "no such policy"),
    ]) {
      await expect(call()).rejects.toMatchObject({ name: "TypeError" });
    }
    client.close();
    expect(String(await client.read(path))).toBe("abcdef");
  },
);

test("its hints, accesses and temporary priorities reach the daemon, and it outlives the daemon", async () => {
  const site = new Site();
  site.makeCold();
  const daemon = await site.serve();
  const client = await open({ socket: site.socket });
  const [path, other] = [site.path("data/first"), site.path("data/part-0")];
  await client.hint(new Set([path, { path: other, ranges: [[0, SMALL]] }]));
  await site.untilResident(path, other);
  await client.access([path]);
  await eventually(async () => expect((await client.status()).prefetch.usedBytes).toBe(SMALL));
  await client.cancel();
  await eventually(async () => expect((await client.status()).hints.outstanding).toBe(0));
  await client.read(path);
  await client.setTemporaryPriority(path, [0, SMALL], -1);
  expect(await client.getCachedRanges(path, [0, SMALL])).toMatchObject([{ offset: 0, length: SMALL, priority: -1 }]);

  daemon.child.kill("SIGKILL");
  await daemon.done;
  expect(await client.read(path)).toHaveLength(SMALL);
  expect(client.connected).toBe(false);
});

test("a daemon that stays silent is given up after timeoutMs", async () => {
  const site = new Site();
  const silent = createServer((socket) => socket.on("error", () => {}).resume());
  await new Promise<void>((listening) => silent.listen(site.socket, listening));
  onTestFinished(() => void silent.close());
  const started = performance.now();
  const client = await open({ socket: site.socket, timeoutMs: 50 });
  expect(await client.read(site.path("data/first"))).toHaveLength(SMALL);
  expect(performance.now() - started, "the default of 5 seconds").toBeLessThan(4500);
});
