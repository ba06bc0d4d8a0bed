import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseOptions } from "../../../src/cli/simulate/options";
import { applyWeights, parseWeights } from "../../../src/cli/simulate/weights";
import { prefetchd } from "../../rig/daemon";
import { scratch } from "../../rig/files";
import { parse, traceOf } from "../../rig/simulation";
import { play, weightedTrace } from "../../rig/weighted";

const simulate = (flags) => prefetchd(["simulate", "-", ...flags.split(" ")], { input: "0\n1\n2\n1\n2\n0\n" });
const weightsOf = (trace, flags) => [...applyWeights(trace, parseWeights(flags)).weight];

function fileOf(content) {
  const path = join(scratch(), "weights");
  writeFileSync(path, content);
  return path;
}

test("--json has each policy's cost and ratio, and a policy for k + 1 pages sets the cache's size", async () => {
  const { stdout, stderr } = await simulate(
    "--policy opt-demand,opt-weighted,mark-and-jump --weight 0=10 --fetch-time 2 --json",
  );
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toMatchObject([
    { cacheBlocks: 2, cost: 22, stall: 44, costRatio: 1.571429 },
    { cacheBlocks: 2, cost: 14, stall: 28, costRatio: 1 },
    { policy: "mark-and-jump" },
  ]);
});

test("the table has them too, and a weight that names no page is reported", async () => {
  const { stdout, stderr } = await simulate("--policy opt-demand --cache-blocks 2 --weight 0=10,77=3");
  expect(stdout).toMatch(/COST +OVER OPTIMUM\n.* 22 +1\.571\n/);
  expect(stderr).toContain('left out 1 weight for no page of the trace ("77=3")');
});

test("weights name blocks and ranges, in a file or on the command line, and the last one wins", () => {
  const weights = fileOf("\ufeff# page, weight\r\n0-9 2\r\n\r\n0x5, 0.5\n7\t1e3\n8 = 4");
  const trace = traceOf([1, 5, 7, 8, 9, 10]);
  expect(weightsOf(trace, { weights, weight: ["9=3,1=6"] })).toEqual([6, 0.5, 1000, 4, 3, 1]);
});

test("weights name a block by its whole number, or by its offset in blocks", async () => {
  const numbered = await parse(`5\n${2 ** 40 + 5}\n`);
  expect(weightsOf(numbered.trace, { weight: [`${2 ** 40 + 5}=2`] })).toEqual([1, 2]);
  const offsets = await parse("offset,size\n0,4096\n40960,8192\n");
  expect(weightsOf(offsets.trace, { weight: ["11=2"] })).toEqual([1, 1, 2]);
});

test("keys are weighed only once they are read as paths, since their block numbers are made up", async () => {
  const csv = "time,key\n1,abc\n2,7\n3,def\n";
  const keyed = await parse(csv);
  expect(() => weightsOf(keyed.trace, { weight: ["2=5"] })).toThrow("--column path=NAME");
  const named = await parse(csv, { columns: { path: "key" } });
  expect(weightsOf(named.trace, { weight: ["def=5,7=3"] })).toEqual([1, 3, 5]);
});

test("weights name files and folders", async () => {
  const paths = ["/mnt/a", "/mnt/b/c", "/mnt-2/a", "/x, y=z à", "/mnt.d"];
  const { trace } = await parse(paths.map((path) => `cc(1): O ${path}\n`).join(""));
  expect(weightsOf(trace, { weight: ["/mnt=5", "/mnt/b/=7", "/x, y=z à=9"] })).toEqual([5, 7, 1, 9, 1]);
});

test.each([
  [{ weight: ["7"] }, "is not pages and a weight"],
  [{ weight: ["7=-1"] }, "is not pages and a weight"],
  [{ weight: ["7=0"] }, "needs a weight from 0.001"],
  [{ weight: ["9-7=2"] }, "runs backwards"],
  [{ weights: "/no/such/file" }, "cannot read /no/such/file"],
  [{ weight: ["7=2"], disks: "2" }, "do not go together"],
  [{ "free-time": "3" }, "needs a --policy that uses it"],
  [{ "free-time": "3ms", policy: ["marking-hints"] }, "--free-time must be a weight"],
])("%j is refused with its cause", (flags, cause) => {
  expect(() => parseOptions(flags)).toThrow(cause);
});

test("a bad line is named, and weights that fit no page are refused", () => {
  expect(() => parseWeights({ weights: fileOf("1 2\n3 heavy\n") })).toThrow('line 2: "3 heavy" is not');
  expect(() => weightsOf(traceOf([1]), { weight: ["/mnt=2"] })).toThrow("its pages are named by block numbers");
});

test.each([
  ["mark-and-jump", 2, "k + 1 pages in a cache of k, but the trace has 4 and the cache holds 2; use --cache-blocks 3"],
  ["super-increasing", 4, "k + 1 pages in a cache of k"],
  ["super-increasing", 3, "2 is followed by 5; mark-and-jump takes any weights"],
  ["optimal", 3, "takes no weights; opt-weighted does"],
])("%s in a cache of %i refuses an input that it is not defined for", (policy, capacity, cause) => {
  expect(() => play(policy, weightedTrace([0, 1, 2, 3], [1, 1, 2, 5]), capacity)).toThrow(cause);
});
