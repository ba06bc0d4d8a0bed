import { statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { prefetchd } from "../../rig/daemon";
import { coldFiles, KIB, MIB, PAGE, resident, scratch, unlessReclaimed } from "../../rig/files";
import { fileSystem, fuseMount, memoryGroup } from "../../rig/system";

test("under a memory limit, warm says how much stayed and why", async (context) => {
  const { through } = memoryGroup(context, 80 * MIB);
  const folder = scratch();
  coldFiles(folder, 320, 512 * KIB);
  const { status, stdout, stderr } = await prefetchd(["warm", folder, "--json"], { through });
  expect([status, JSON.parse(stdout).bytes]).toEqual([0, 160 * MIB]);
  expect(JSON.parse(stdout).residentBytes).toBeLessThan(80 * MIB);
  expect(stderr).toMatch(/did not stay in memory: this cgroup's memory limit is 80 MiB\n$/);
});

test("on a mount that keeps nothing, warm says so", async (context) => {
  const folder = scratch();
  const names = coldFiles(folder, 3, 16 * KIB).map((file) => basename(file));
  const { path } = await fuseMount(context, folder, "forget");
  const { stdout, stderr } = await prefetchd(["warm", ...names], { cwd: path });
  expect(stdout).toBe("Warmed 3 files, 48 KiB; 0 B in memory (0%).\n");
  expect(stderr).toContain(`the mount ${path}/ (fuse.test)`);
});

test.for(["the scratch folder", "xfs"])(
  "on %s, evict -p drops its range and no more, whatever the folios",
  async (type, context) => {
    const path = join(type === "xfs" ? fileSystem(context, type) : scratch(), "file");
    // One large write gets the largest folios that the file system has.
    writeFileSync(path, Buffer.alloc(8 * MIB, "x"));
    const range = `${3 * MIB - PAGE}-${3 * MIB + 2 * PAGE}`;
    const { stdout, stderr } = await prefetchd(["evict", path, "-p", range, "--json"]);
    expect([JSON.parse(stdout), stderr]).toMatchObject([{ bytes: 3 * PAGE, residentBytes: 0 }, ""]);
    unlessReclaimed(() => expect(resident(path)).toBe(statSync(path).size - 3 * PAGE));
  },
);

test("evict says what it could not drop", async () => {
  const path = join(scratch("/dev/shm"), "file");
  writeFileSync(path, Buffer.alloc(64 * KIB, "x"));
  expect((await prefetchd(["evict", path])).stderr).toMatch(/64 KiB could not be evicted.*: tmpfs has nowhere else/);
});
