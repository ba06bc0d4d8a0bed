// When a pass has not ended as it was asked to, its totals say what is so, and one line on stderr says why.
import { availableBytes, machineBytes, totalBytes } from "../../kernel/memory";
import { isInMemory, mountPointOf, recentMounts } from "../../kernel/mounts";
import { type BytePath, printablePath } from "../../protocol/paths";
import type { Recheck } from "../../trees/recheck";
import type { Totals } from "../../trees/tree-pass";
import { warn } from "../command";
import { size } from "../terminal/text";
import { SHORTFALL } from "../tuning";

/** These can serve a file without keeping it in the page cache. */
const BYPASSING_TYPES = /^(fuse.*|zfs|9p|virtiofs|vboxsf|cifs|smb3|gpfs|beegfs)$/;

/** A warm pass counts what it read. This changes that to what is still there. */
export async function correctWarmed(totals: Totals, recheck: Recheck): Promise<void> {
  const readBytes = totals.residentBytes;
  const fits = readBytes <= SHORTFALL.fullShare * availableBytes();
  const isInDoubt = !fits || recheck.mountPoints.some(mayBypass);
  const found = await recheck.look(isInDoubt);
  if (found === undefined) return;
  // The kernel hides other users' files, which are taken to have stayed unless there is a reason to doubt it.
  totals.unknownBytes = isInDoubt ? found.unknownBytes : 0;
  totals.residentBytes = Math.min(readBytes, found.residentBytes + found.unknownBytes - totals.unknownBytes);
  const lostBytes = readBytes - totals.residentBytes - totals.unknownBytes;
  const why = fits ? whyDropped(mountPointOf(found.worst ?? ("/" as BytePath))) : whyFull();
  if (lostBytes > SHORTFALL.noticedShare * readBytes)
    warn(`${size(lostBytes)} of what was read did not stay in memory: ${why}`);
  else if (!fits && totals.unknownBytes > 0) warn(`not all of it may have stayed in memory: ${why}`);
}

/** `path` is one of the files that stayed. */
export function warnOfKept({ residentBytes }: Totals, path: BytePath): void {
  const mount = recentMounts().get(mountPointOf(path));
  const why =
    mount !== undefined && isInMemory(mount)
      ? `${mount.type} has nowhere else to keep it`
      : "it is mapped or pinned, or has been read again";
  warn(`${size(residentBytes)} could not be evicted, as of ${printablePath(path)}: ${why}`);
}

function whyFull(): string {
  const limitBytes = totalBytes();
  return limitBytes < machineBytes("MemTotal")
    ? `this cgroup's memory limit is ${size(limitBytes)}`
    : `only ${size(availableBytes())} of memory is available`;
}

function whyDropped(mountPoint: BytePath): string {
  if (!mayBypass(mountPoint)) return "the kernel has reclaimed it, a file has changed, or no one holds a device open";
  const { type } = recentMounts().get(mountPoint) ?? {};
  return `the mount ${printablePath(mountPoint)} (${type}) bypasses the page cache, or drops a file from it at each open`;
}

function mayBypass(mountPoint: BytePath): boolean {
  const { type = "", options = "" } = recentMounts().get(mountPoint) ?? {};
  return BYPASSING_TYPES.test(type) || /\bdax\b(?!=never)/.test(options);
}
