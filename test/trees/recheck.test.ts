import { readFileSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { ownPeer } from "../../src/kernel/addon";
import { Recheck } from "../../src/trees/recheck";
import { coldFiles, KIB, MIB, makeCold, scratch, unlessReclaimed } from "../rig/files";

test("a hole is not taken for lost pages, which would have every file asked about again", async () => {
  const [path] = coldFiles(scratch(), 1, 64 * KIB);
  readFileSync(path);
  truncateSync(path, 8 * MIB);
  const recheck = new Recheck(ownPeer().credentials);
  recheck.add(path, { from: 0, to: 8 * MIB, runs: [] });
  recheck.addHoles(path, 8 * MIB - 64 * KIB);
  const found = await recheck.look(false);
  unlessReclaimed(() => expect(found).toBeUndefined());
  makeCold(path);
  expect(await recheck.look(false)).toMatchObject({ residentBytes: 0, worst: path });
});
