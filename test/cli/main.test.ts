import { expect, test } from "vitest";
import { prefetchd } from "../rig/daemon";

test.each([
  [[], "Usage:"],
  [["fly"], 'unknown command "fly"'],
  [["status", "--jsno"], 'unknown option "--jsno"'],
  [["status", "--json=yes"], "--json takes no value"],
  [["status", "now"], 'unexpected argument "now"'],
  [["status", "--socket"], "--socket needs a value"],
  [["status", "--socket", "/x".repeat(60)], "--socket is too long"],
  [["model", "forget"], "either PATH or --all"],
  [["model", "export", "--rewrite", "a=b"], "--rewrite must be"],
  [["serve", "--watch", "/no/such/folder"], "cannot watch /no/such/folder"],
  [["serve", "--threshold", "2"], "--threshold must be"],
  [["hint"], "needs a PATH"],
  [["run", "--files", "list"], "no command to run"],
  [["run", "--files", "list", "--cache-size", "lots", "--", "echo", "ran"], "--cache-size must be a size"],
  [["serve", "--cache-size", "4K"], "at least 1M"],
  [["serve", "--policy", "luck"], "--policy must be"],
])("the wrong call %j exits with 2 before any work, and names the cause", async (words, cause) => {
  expect(await prefetchd(words)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(cause) });
});

test("help and the version go to stdout", async () => {
  expect(await prefetchd(["--help"])).toMatchObject({ status: 0, stdout: expect.stringContaining("status") });
  expect(await prefetchd(["run", "-h"])).toMatchObject({ status: 0, stdout: expect.stringContaining("--files") });
  expect((await prefetchd(["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});
