// Scripts that call a release's simulate keep working. A timed result may be corrected, so none is compared exactly.
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { keeps } from "./releases";
import { type Json, Site } from "./rig";

const POLICIES = `tiptoe tip2 lru-sp-aggressive lru-sp-forestall ppm-chained lru-demand opt-demand lru-obl opt-obl
  lru-sensible lru-throttled conservative aggressive fixed-horizon forestall reverse-aggressive lru-files most-opened
  ppm ppm-partitioned`.split(/\s+/);

const OPENS = [1, 2, 3].flatMap((pid) => ["a", "b", "c"].map((file) => `cc(${pid}): O /${file}\n`)).join("");

test("every policy is there, and the results have every field", async () => {
  const site = new Site();
  const learning = "--order 1 --threshold 20% --partition-size 0 --count-ceiling=0 --lookahead 1";
  const call = `simulate - --policy all --policy=optimal --cache-blocks 2 --fetch-time 3 ${learning} --json --report page.html`;
  const results: Json[] = keeps("simulate --json", await site.json(call, { input: OPENS }));
  expect(results.map(({ policy }) => policy)).toEqual(expect.arrayContaining([...POLICIES, "optimal"]));
  const demand = { references: 9, fetches: 9, stall: 27, elapsed: 36, compute: 9, hitRatio: 0, cacheBlocks: 2 };
  expect(results.find(({ policy }) => policy === "lru-demand")).toMatchObject(demand);
  expect(readFileSync(site.path("page.html"), "utf8")).toMatch(/<html|<!doctype html/i);
});

function oracleGeneral(...ids: number[]): Buffer {
  const records = Buffer.alloc(24 * ids.length);
  ids.forEach((id, index) => {
    records.writeUInt32LE(id, 24 * index + 4);
    records.writeBigInt64LE(-1n, 24 * index + 16);
  });
  return records;
}

const strace = (path: string): string => `1 openat(AT_FDCWD, "${path}", O_RDONLY) = 3\n1 close(3) = 0\n`;

/** Each reads two blocks, and then the first again. */
const INPUTS: [what: string, flags: string, input: string | Buffer][] = [
  ["gzipped block numbers", "--format blocks", gzipSync("# a comment\n1\n2\n1\n")],
  ["MSR Cambridge's CSV", "", [0, 4096, 0].map((offset, time) => `${time},web,0,Read,${offset},4096,1\n`).join("")],
  [
    "CSV with quotes and a write",
    "--format csv",
    '\ufeffop;path\r\nread;"/a;""1"""\r\nwrite;/c\r\nread;/b\r\nread;"/a;""1"""',
  ],
  ["CSV with tabs, in UTF-16", "", Buffer.from("\ufeffA title\n\nlba\tsize\n0\t512\n8\t512\n0\t512\n", "utf16le")],
  ["CSV with named columns", "--column offset=x --column size=y --block-size 1K", "x,y\n0,2048\n0,1024\n"],
  ["oracleGeneral", "--format oracleGeneral", oracleGeneral(1, 2, 1)],
  ["fatrace", "--format fatrace", "cc(1): O /a\ncc(1): O /b\ncc(2): O /a\n"],
  ["strace", "--format strace", ["/a", "/b", "/a"].map(strace).join("")],
];

test.each(INPUTS)("it reads %s", async (_, flags, input) => {
  const call = `simulate - --policy lru-demand --cache-blocks 4 --json ${flags}`.trim();
  expect(await new Site().json(call, { input })).toMatchObject([{ references: 3, fetches: 2 }]);
});

test("cache sizes are listed in blocks or bytes, and --preload and --open-size set what is read", async () => {
  const site = new Site();
  const simulate = (flags: string, input: string): Promise<Json> =>
    site.json(`simulate - --policy lru-demand --json ${flags}`, { input });
  expect(await simulate("--cache-size 8K,16K --block-size 4K --preload 1", "1\n2\n3\n1\n")).toMatchObject([
    { cacheBlocks: 2, cacheBytes: 8192, fetches: 3 },
    { cacheBlocks: 4, cacheBytes: 16_384, fetches: 2 },
  ]);
  const trace =
    '{"format":"prefetchd-trace","version":1}\n{"us":0,"pid":1,"op":"lost"}\n{"us":0,"pid":1,"op":"open","path":"/a","size":9000000}\n';
  expect(await simulate("--cache-blocks 8 --open-size 256K --preload all", trace)).toMatchObject([
    { references: 2, fetches: 0 },
  ]);
});

test("each option for the machine and the hints changes the result", async () => {
  const site = new Site();
  site.write("blocks", Array.from({ length: 200 }, (_, index) => `${(index * 37) % 101}\n`).join(""));
  const options = `--disk hdd, --disk nvme, --disks 4, --latency 5ms, --channels 1, --bandwidth 1M, --queue-depth 1,
    --driver-time 500us, --hit-time 1ms, --compute-time 0.01s, --hint-lead 1, --wrong-hints 0.5, --hinted 50%,
    --hinted 50% --seed 2, --disk cloud`.split(/,\s+/);
  const elapsed: Record<string, number> = {};
  for (const option of options)
    elapsed[option] = (
      await site.json(`simulate blocks --policy tiptoe --cache-blocks 64 --json ${option}`)
    )[0].elapsed;
  // An option that did nothing would give the time of the default, which is the last.
  expect(new Set(Object.values(elapsed)).size, JSON.stringify(elapsed)).toBe(options.length);
});
