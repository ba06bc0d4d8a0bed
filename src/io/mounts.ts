import { readFileSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { asFolder, type BytePath, pathFromText } from "../protocol/paths";

/** Nothing on these is ever read from a device. */
const KERNEL_INTERFACES =
  /^(proc|sysfs|cgroup2?|devpts|devtmpfs|debugfs|tracefs|securityfs|configfs|fusectl|bpf|pstore|mqueue|hugetlbfs|autofs|binfmt_misc|efivarfs|nsfs|selinuxfs|rpc_pipefs)$/;

/** Each mount point, ending in a slash, and whether what is mounted there holds real files. */
export function readMounts(): Map<BytePath, boolean> {
  const mounts = new Map<BytePath, boolean>();
  for (const line of readFileSync("/proc/self/mountinfo", "latin1").trim().split("\n")) {
    const fields = line.split(" ");
    const point = fields[4].replace(/\\([0-7]{3})/g, (_, octal: string) =>
      String.fromCharCode(Number.parseInt(octal, 8)),
    );
    mounts.set(asFolder(point as BytePath), !KERNEL_INTERFACES.test(fields[fields.indexOf("-", 6) + 1]));
  }
  return mounts;
}

/** The mount points that hold the files under `roots`. */
export function mountsFor(roots: readonly BytePath[], mounts: Map<BytePath, boolean>): BytePath[] {
  const points = [...mounts.keys()].sort((a, b) => b.length - a.length);
  const holders = roots.map((root) => points.find((point) => root.startsWith(point)));
  const isUnderRoot = (point: BytePath): boolean => roots.some((root) => point.startsWith(root));
  return points.filter((point) => mounts.get(point) && (holders.includes(point) || isUnderRoot(point)));
}

/** A folder as the kernel will name the files in it. It may not exist yet. */
export function realFolder(path: string): BytePath {
  try {
    return asFolder(realpathSync.native(path, "latin1") as BytePath);
  } catch {
    return asFolder(pathFromText(resolve(path)));
  }
}
