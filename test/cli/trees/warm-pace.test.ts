import { truncateSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { Pace, type PaceOptions } from "../../../src/trees/pace";
import { eventually, launch, prefetchd, start } from "../../rig/daemon";
import { coldFiles, KIB, MIB, makeCold, PYTHON, resident, scratch, unlessReclaimed } from "../../rig/files";
import { fileSystem } from "../../rig/system";

const [LEAST, MOST] = [128 * KIB, 4 * MIB];
const READER = `import mmap, os, sys, time
fd, page = os.open(sys.argv[1], os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, mmap.PAGESIZE)
print("reading", flush=True)
while os.preadv(fd, [page], 0): time.sleep(0.001)`;

/** A pace on a fake clock, over a disk on which each task takes 2 ms. */
function onFakeDisk(options: Partial<PaceOptions>): { pace: Pace; task(othersBytes: number, share?: number): number } {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const counters = { allBytes: 1e9, ownBytes: 0 };
  const defaults = { bytesPerSecond: Number.POSITIVE_INFINITY, yields: false, leastBytes: LEAST, mostBytes: MOST };
  const pace = new Pace({ ...defaults, counters: () => counters, ...options });
  const task = (othersBytes: number, share = 1): number => {
    vi.advanceTimersByTime(Math.max(0, pace.waitMs));
    const bytes = share * pace.creditBytes;
    const settle = pace.start(pace.creditBytes);
    vi.advanceTimersByTime(2);
    counters.ownBytes += bytes;
    counters.allBytes += bytes + othersBytes;
    settle(bytes);
    return bytes;
  };
  return { pace, task };
}

test.each([1, 0.5])("the rate is kept when tasks use %d of their credit", (share) => {
  const { task } = onFakeDisk({ bytesPerSecond: 10 * MIB });
  let bytes = 0;
  for (const endMs = performance.now() + 10_000; performance.now() < endMs; ) bytes += task(0, share);
  expect(bytes / (100 * MIB)).toBeCloseTo(1, 1);
});

test("a yielding pace speeds up alone, shrinks and rests beside another reader, and recovers", () => {
  const { pace, task } = onFakeDisk({ yields: true });
  for (let count = 0; count < 8; count++) task(0);
  expect([pace.creditBytes, pace.waitMs <= 0]).toEqual([MOST, true]);
  task(4 * KIB);
  task(0);
  expect([pace.creditBytes, pace.waitMs]).toEqual([LEAST, 8]);
  for (let count = 0; count < 120; count++) task(0);
  expect([pace.creditBytes, pace.waitMs <= 0]).toEqual([MOST, true]);
});

test.each(["--rate 40M/s", "--yield", "--yield --rate 40M"])("warm %s reads and counts every byte", async (flags) => {
  const folder = scratch();
  const paths = [...coldFiles(folder, 1, 9 * MIB + 5, "large"), ...coldFiles(folder, 60, 50_000)];
  const bytes = 9 * MIB + 5 + 60 * 50_000;
  const { stdout } = await prefetchd(["warm", folder, "--json", ...flags.split(" ")]);
  expect(JSON.parse(stdout)).toMatchObject({ files: 61, bytes, skipped: 0 });
  unlessReclaimed(() => expect(JSON.parse(stdout).residentBytes).toBe(bytes));
  expect(resident(...paths)).toBeGreaterThanOrEqual(bytes);
});

test("at a low rate a large file is read a little at a time", async () => {
  const [path] = coldFiles(scratch(), 1, 32 * MIB);
  const { child } = launch(["warm", path, "--rate", "1K"]);
  await eventually(() => expect(resident(path)).toBeGreaterThan(0));
  expect([resident(path) <= 2 * MIB, child.exitCode]).toEqual([true, null]);
});

test("cached pages and holes do not count against the rate", async () => {
  const [path] = coldFiles(scratch(), 1, 16 * MIB);
  truncateSync(path, 400 * 2 ** 30);
  await prefetchd(["warm", path]);
  // Charged for all of it, this would take days.
  expect((await prefetchd(["warm", path, "--rate", "1M"])).status).toBe(0);
});

test("a rate with no unit is refused", async () => {
  expect(await prefetchd(["warm", ".", "--rate", "20"], { cwd: scratch() })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--rate must be at least"),
  });
});

test.for(["ext4", "btrfs"] as const)(
  "on %s, --yield takes small steps only beside another reader",
  async (type, context) => {
    const [path, other] = coldFiles(fileSystem(context, type), 2, 32 * MIB);
    /** The disk's counters are read once after each task, so the process's count of read calls follows its tasks. */
    const readCalls = async (): Promise<number> => {
      makeCold(path);
      const through = ["sh", "-c", '"$@" && cat /proc/$$/io', "sh"];
      return Number(/^syscr: (\d+)/m.exec((await prefetchd(["warm", "-q", "--yield", path], { through })).stdout)?.[1]);
    };
    const alone = await readCalls();
    const reader = start(PYTHON, ["-ISc", READER, other]);
    await eventually(() => expect(reader.stdout).not.toBe(""));
    expect((await readCalls()) - alone).toBeGreaterThan((32 * MIB) / LEAST);
  },
);
