import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished, type TestContext, test } from "vitest";
import { blockDevicesOf, readMounts } from "../../src/kernel/mounts";
import type { BytePath } from "../../src/protocol/paths";
import { start } from "../rig/daemon";
import { needsRoot, scratch } from "../rig/files";
import { sh, withMounts } from "../rig/system";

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

test.for([
  ["others' reads pause guessing", 0, "foreground_io"],
  ["our own reads do not", 200, null],
] as const)("on either device of btrfs, %s", async ([, ours, pausedFor], context) => {
  const { path, names } = twoDevices(context);
  const inFlight = join(scratch(), "inflight");
  writeFileSync(inFlight, "     200        0\n");
  // A subvolume has a device number of its own, which is not the mount's.
  const script = `const { Speculation } = require(${JSON.stringify(join(__dirname, "../../dist/admission/speculation"))});
    const disk = { number: "0:" + (fs.statSync(process.argv[1]).dev & 255), isRemote: false, device: { inFlight: ${ours}, parallelism: 8 } };
    const speculation = new Speculation({ disks: () => [disk], isMemoryShort: () => false, wake() {} });
    speculation.pausesOnBattery = false;
    speculation.depthFor(process.argv[1] + "/file");
    console.log(JSON.stringify(speculation.pauses.foreground_io > 0 ? "foreground_io" : null));`;
  for (const name of names) {
    const [program, ...words] = withMounts(context, { [`/sys/block/${name}/inflight`]: inFlight });
    const { stdout } = await start(program, [...words, process.execPath, "-e", script, join(path, "sub")]).done;
    expect(JSON.parse(stdout)).toBe(pausedFor);
  }
});
