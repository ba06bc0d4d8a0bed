import { mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished, type TestContext, test } from "vitest";
import { blockDevicesOf, readMounts } from "../../src/kernel/mounts";
import type { BytePath } from "../../src/protocol/paths";
import { needsRoot, scratch } from "../rig/files";
import { sh } from "../rig/system";

/** A subvolume of a btrfs file system on two loop devices. */
function twoDevices(context: TestContext): { path: string; names: string[] } {
  needsRoot(context, "to mount a file system");
  const folder = scratch();
  const path = join(folder, "mount");
  const devices: string[] = [];
  onTestFinished(() => void sh('umount --lazy "$1" || true; shift; [ $# = 0 ] || losetup -d "$@"', path, ...devices));
  mkdirSync(path);
  try {
    for (const image of ["a", "b"])
      devices.push(sh('truncate -s 320M "$1"; losetup --find --show "$1"', join(folder, image)).trim());
    sh('mkfs.btrfs -q "$2" "$3"; mount -o "device=$3" "$2" "$1"; btrfs subvolume create "$1/sub"', path, ...devices);
  } catch {
    context.skip("btrfs cannot be made here");
  }
  return { path, names: devices.map((device) => basename(device)) };
}

test("every device beneath a btrfs mount is found", (context) => {
  const { path, names } = twoDevices(context);
  const mount = readMounts().get(`${path}/` as BytePath);
  const numbers = names.map((name) => readFileSync(`/sys/block/${name}/dev`, "utf8").trim());
  expect(mount && blockDevicesOf(mount).toSorted()).toEqual(numbers.sort());
});

test("a mount with no device has none, and an ordinary one has its own", () => {
  expect(blockDevicesOf({ type: "nfs4", device: "0:50", source: "server:/" })).toEqual([]);
  expect(blockDevicesOf({ type: "ext4", device: "8:1", source: "/dev/root" })).toEqual(["8:1"]);
});
