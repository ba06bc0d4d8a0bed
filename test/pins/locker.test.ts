import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually, startDaemon } from "../rig/daemon";
import { coldFiles, needsRoot, PAGE } from "../rig/files";
import { childrenOf } from "../rig/processes";

const PINS = 66_000;

test("more pins than a process has mappings are held, held again when a keeper dies, and released", async (context) => {
  needsRoot(context, "to lock so much memory");
  const daemon = await startDaemon(["--cache-size", String(2 * PINS * PAGE)]);
  const client = await daemon.connect();
  // Each range is a pin of its own, and all of one file's share a page.
  const ranges = Array.from({ length: 1000 }, (_, offset) => [offset, 1]);
  const reads = coldFiles(daemon.folder, PINS / ranges.length, PAGE).map((path) => ({ path, ranges }));
  const { files, skipped } = await client.ask({ op: "pin", reads });
  expect([files, skipped[0]]).toEqual([PINS, undefined]);
  const locked = () =>
    [daemon.child.pid, ...childrenOf(daemon.child)].map(
      (pid) => (Number(/VmLck:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / PAGE,
    );
  expect(locked().reduce((sum, pages) => sum + pages)).toBe(PINS);

  const smallest = childrenOf(daemon.child).at(-1);
  process.kill(smallest, "SIGKILL");
  await eventually(() => {
    expect(childrenOf(daemon.child)).not.toContain(smallest);
    expect(locked().reduce((sum, pages) => sum + pages)).toBe(PINS);
  });
  await client.ask({ op: "unpin", all: true });
  await eventually(() => expect(locked()).toEqual([0]));
});
