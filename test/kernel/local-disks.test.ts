import { expect, test } from "vitest";
import { type Mounts, mountsFor } from "../../src/kernel/mounts";
import type { BytePath } from "../../src/protocol/paths";

function watched(root: string, type: string): string[] {
  const mounts = new Map([
    ["/", { type: "ext4", device: "8:1" }],
    ["/mnt/", { type, device: "0:50" }],
  ]) as Mounts;
  return mountsFor([root as BytePath], mounts);
}

test.each(["fuseblk", "fuseblk.ntfs", "fuse.sshfs", "gpfs", "beegfs", "wekafs", "vboxsf", "nfs4"])(
  "%s is not one of the local disks, but may be named",
  (type) => expect([watched("/", type), watched("/mnt/", type)]).toEqual([["/"], ["/mnt/"]]),
);

test.each(["xfs", "btrfs", "zfs", "ntfs3", "f2fs"])("%s is a local disk", (type) => {
  expect(watched("/", type)).toEqual(["/", "/mnt/"]);
});
