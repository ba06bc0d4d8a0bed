import { join } from "node:path";
import { heading, report, type Workload } from "../measure";
import { sizeOf, TREES } from "../trees";
import { copyTrees } from "./scan";

/** Describes the trees, which differ from machine to machine. */
export const treeSizes: Workload = {
  prepare: copyTrees,
  async run({ choice: { trees = TREES }, disks }): Promise<void> {
    for (const tree of trees) {
      const { files, bytes, medianBytes, largestBytes } = sizeOf(join(disks.fast.mount, tree));
      heading(tree);
      report("files", files);
      report("MiB", bytes / 2 ** 20);
      report("median file, KiB", medianBytes / 1024);
      report("largest file, KiB", largestBytes / 1024);
    }
  },
};
