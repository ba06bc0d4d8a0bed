import { defineConfig } from "vitest/config";

// For scripts/guest/run.sh. The scenarios share one guest, so they run one at a time.
export default defineConfig({
  test: {
    include: ["test/guest/*.guest.ts"],
    fileParallelism: false,
    reporters: ["verbose"],
    testTimeout: 900_000,
    hookTimeout: 900_000,
  },
});
