import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // A test that wants opens observed says where, on a folder or file system of its own.
    env: { PREFETCHD_OBSERVER: "off" },
    include: ["test/**/*.test.ts"],
    // Many tests count resident pages, and the kernel may reclaim a clean one at any moment.
    retry: 3,
    // Most tests wait for a process or a disk, so even two cores have room for more than one.
    maxWorkers: 3,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
