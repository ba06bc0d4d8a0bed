import { totalmem } from "node:os";
import { expect, test } from "vitest";
import { availableBytes } from "../../src/kernel/memory";

const withFiles = (files) =>
  availableBytes((path) => ({ "/proc/meminfo": "MemAvailable:   1000 kB\n", ...files })[path] ?? "");

test("this system has some memory available, and no more than it has", () => {
  expect(availableBytes()).toBeGreaterThan(0);
  expect(availableBytes()).toBeLessThan(totalmem());
});

test("without a limit the answer is MemAvailable", () => {
  expect(withFiles({})).toBe(1_024_000);
});

test("the tightest cgroup v2 limit above us counts, less what cannot be reclaimed", () => {
  const files = {
    "/proc/self/cgroup": "0::/a/b\n",
    "/proc/self/mountinfo": "30 22 0:28 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n",
    "/sys/fs/cgroup/a/b/memory.max": "max\n",
    "/sys/fs/cgroup/a/memory.max": "9000\n",
    "/sys/fs/cgroup/a/memory.high": "5000\n",
    "/sys/fs/cgroup/a/memory.stat": "anon 1000\nfile 3000\n",
  };
  expect(withFiles(files)).toBe(4000);
});

test("a cgroup v1 limit counts inside a container, which sees only its own group", () => {
  const files = {
    "/proc/self/cgroup": "4:memory:/docker/1\n0::/\n",
    "/proc/self/mountinfo": "35 31 0:32 /docker/1 /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes": "7000\n",
    "/sys/fs/cgroup/memory/memory.stat": "rss 1\ntotal_rss 2000\n",
  };
  expect(withFiles(files)).toBe(5000);
});
