import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, prefetchd } from "../rig/daemon";
import { coldFiles, MIB, makeCold } from "../rig/files";
import { fileSystem, sh } from "../rig/system";

async function examine(folder: string): Promise<unknown> {
  return JSON.parse((await prefetchd(["doctor", "--json", "--socket", join(folder, "none"), folder])).stdout).mounts;
}

test("on compressed btrfs cached files are not timed, and cold ones are", async (context) => {
  const mount = fileSystem(context, "btrfs");
  sh('mount -o remount,compress-force=zlib "$1"', mount);
  const paths = coldFiles(mount, 4, MIB);
  // Locked, so that the kernel cannot reclaim a page in between.
  const pidFile = join(mount, "../pid");
  await prefetchd(["pin", mount, "--detach", "--pid-file", pidFile, "--socket", join(mount, "none")]);
  try {
    expect(await examine(mount)).toMatchObject([{ latencyUs: null, verdict: "unknown" }]);
  } finally {
    sh('kill "$(cat "$1")"', pidFile);
  }
  await eventually(() => makeCold(...paths));
  expect(await examine(mount)).toMatchObject([{ latencyUs: expect.any(Number) }]);
});

test("preallocated space, which is read without the device, is not timed", async (context) => {
  const mount = fileSystem(context, "ext4");
  sh('fallocate -l 8M "$1/file"', mount);
  expect(await examine(mount)).toMatchObject([{ latencyUs: null, verdict: "unknown" }]);
});
