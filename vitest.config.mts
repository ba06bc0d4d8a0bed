import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // A test that wants opens observed says where, on a folder or file system of its own.
    env: { PREFETCHD_OBSERVER: "off" },
    include: ["test/**/*.test.ts"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
