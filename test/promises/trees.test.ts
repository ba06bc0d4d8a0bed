// Scripts that call a release's warm, evict, resident and pin keep working.
import { existsSync, linkSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { basename } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { keeps } from "./releases";
import { eventually, type Json, LARGE, MIB, PARTS, Site, SMALL, UID, withMounts } from "./rig";

test("warm, resident and evict change and report what is in memory", async () => {
  const site = new Site();
  const bytes = (PARTS + 1) * SMALL + LARGE;
  const totals = { files: PARTS + 2, folders: 1, bytes, unknownBytes: 0, skipped: 0 };
  // From the start again, if the kernel reclaims a page in between.
  await eventually(async () => {
    site.makeCold();
    expect(keeps("resident --json", await site.json("resident --json data"))).toMatchObject({
      ...totals,
      residentBytes: 0,
    });
    expect(keeps("warm -v --json", await site.json("warm data -v --json"))).toMatchObject({
      ...totals,
      residentBytes: bytes,
    });
    expect(site.resident("data/first", "data/large")).toEqual([SMALL, LARGE]);
    expect(keeps("resident -v --json", await site.json("resident data -v --json")).map).toContainEqual(
      expect.objectContaining({
        path: site.path("data/first"),
        bytes: SMALL,
        residentBytes: SMALL,
        ranges: [[0, SMALL]],
      }),
    );
    expect(keeps("evict -v --json", await site.json("evict data -v --json"))).toMatchObject({
      ...totals,
      residentBytes: 0,
    });
    expect(site.resident("data/first", "data/large")).toEqual([0, 0]);
  });
});

/** Each option decides the fate of one file. */
const SPELLINGS = {
  letters: "-vfF -0b list -m1M -p -64K -I *.a -I*.b -i skip* -iomit* --count-links --json tree",
  names:
    "tree --verbose --follow --one-file-system --null --files=list --max-size 1MiB --range=0-65536 --include *.a " +
    "--include=*.b --exclude skip* --exclude omit* --count-links --json --state-dir state",
};

test.each(["warm", "evict", "resident", "pin"])(
  "%s takes the options for trees, by letter and by name",
  async (command) => {
    const site = new Site();
    mkdirSync(site.path("tree"));
    const files = ["tree/1.a", "tree/2.b", "tree/other.c", "tree/skip.a", "tree/omit.b", "target.a", "new\nline.a"];
    for (const name of files) site.write(name, Buffer.alloc(2 * SMALL, "x"));
    site.write("tree/large.a", Buffer.alloc(2 * MIB, "x"));
    symlinkSync("../target.a", site.path("tree/followed.a"));
    linkSync(site.path("tree/1.a"), site.path("tree/hard.a"));
    site.write("list", "new\nline.a");
    const daemon = command === "pin" ? await site.serve() : undefined;
    for (const words of Object.values(SPELLINGS)) {
      const result = await site.json(`${command} ${words} --socket socket`);
      expect(result.bytes).toBe(5 * SMALL);
      const chosen: Json[] = daemon === undefined ? result.map : (await daemon.ask({ op: "pins" })).pins;
      expect(chosen.map(({ path }) => basename(path)).sort()).toEqual([
        "1.a",
        "2.b",
        "followed.a",
        "hard.a",
        "new\nline.a",
      ]);
      await daemon?.ask({ op: "unpin", all: true });
    }
    expect(await site.ok(`${command} -q tree/1.a --socket socket`)).toBe("");
    const missing = await site.run(`${command} --quiet tree/1.a missing --socket socket`);
    expect(missing).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("missing") });
  },
);

test("a range may be open at its end or a lone size, and -- ends the options", async () => {
  const site = new Site();
  site.write("-v", "x");
  expect((await site.json("resident --json -p 6.5m- data/large")).bytes).toBe(1.5 * MIB);
  expect((await site.json("resident --json -p1MB data/large -- -v")).bytes).toBe(MIB + 1);
});

test("-F keeps to one file system", async (context) => {
  const site = new Site();
  mkdirSync(site.path("data/mounted"));
  const through = withMounts(context, 'mount -t tmpfs none "$0" && echo >"$0/file"', site.path("data/mounted"));
  expect((await site.json("resident --json data", { through })).files).toBe(PARTS + 3);
  expect((await site.json("resident --json -F data", { through })).files).toBe(PARTS + 2);
});

test.each([
  ["-b -", "\ufeffdata/part-0\r\n\r\ndata/part-ends in 1 2\r\n"],
  ["--files -", Buffer.from("\ufeffdata/part-0\ndata/part-naïve\n", "utf16le")],
  ["--files -0", Buffer.from("data/part-0\0data/part-caf\xe9\0", "latin1")],
])("a list comes from stdin with %s", async (flags, input) => {
  expect(await new Site().json(`warm --json ${flags}`, { input })).toMatchObject({ files: 2, skipped: 0 });
});

test("warm stops at --cache-size, and restores what resident saved to a file or to stdout", async () => {
  const site = new Site();
  const warmed = (): number => site.resident(...site.parts).filter((bytes) => bytes > 0).length;
  site.makeCold();
  await site.ok("warm data/large --cache-size 1M");
  expect(site.resident("data/large")[0]).toBeLessThan(LARGE);
  await site.ok("warm data/part-0 data/part-1");
  await site.ok("resident data --save snapshot");
  const input = await site.ok("resident data/part-0 --save -");
  site.makeCold();
  await site.ok("warm --restore -", { input });
  expect(warmed()).toBe(1);
  await site.ok("warm --restore=snapshot");
  expect(warmed()).toBe(2);
});

test("pin has the daemon hold, list and release files", async () => {
  const site = new Site();
  await site.serve();
  const pin = (words: string): Promise<Json> => site.json(`pin ${words} --json --socket socket`);
  const pinned = keeps("pin --json", await pin("data/first data/part-0"));
  expect(pinned).toMatchObject({ files: 2, pinnedBytes: 2 * SMALL, bytes: 2 * SMALL, skipped: 0 });
  expect(keeps("pin --release --json", await pin("--release data/part-0"))).toMatchObject({
    files: 1,
    pinnedBytes: SMALL,
  });
  expect(keeps("pin --list --json", await pin("--list")).pins).toMatchObject([
    { path: site.path("data/first"), uid: UID },
  ]);
  expect(await pin("--release --all")).toMatchObject({ files: 1 });
  expect((await site.run("pin --release data --socket socket")).status).toBe(1);
});

test.each(["-dwP pid", "--detach --wait --pid-file pid --cache-size 4M"])(
  "with no daemon, pin %s leaves a holder",
  async (flags) => {
    const site = new Site();
    site.makeCold();
    const end = (): unknown =>
      existsSync(site.path("pid")) && process.kill(Number(readFileSync(site.path("pid"), "utf8")));
    onTestFinished(() => void end());
    await site.ok(`pin data/first ${flags}`);
    expect((await site.json("evict data/first --json")).residentBytes).toBe(SMALL);
    expect(end()).toBe(true);
    await eventually(() => expect(existsSync(site.path("pid"))).toBe(false));
  },
);
