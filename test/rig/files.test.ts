import { expect, test } from "vitest";
import { prefetchd } from "./daemon";
import { coldFiles, MIB, makeCold, reclaim, resident, scratch, unlessReclaimed } from "./files";

test("pages that the kernel reclaims count as resident until they are dropped", async (context) => {
  const folder = scratch();
  const { checks } = JSON.parse((await prefetchd(["doctor", "--json", "--socket", `${folder}/none`, folder])).stdout);
  if (checks.find(({ name }) => name === "cachestat").result !== "ok") context.skip("needs cachestat");
  const [path] = coldFiles(folder, 1, MIB);
  reclaim(path);
  if (JSON.parse((await prefetchd(["resident", "--json", path])).stdout).residentBytes === MIB)
    context.skip("this kernel reclaims nothing on request");
  expect(resident(path)).toBe(MIB);
  makeCold(path);
  expect(resident(path)).toBe(0);
});

test.fails("an ordinary failure gets no second try", ({ task }) => {
  expect(task.result.retryCount).toBeGreaterThan(0);
});

test("a failure inside unlessReclaimed gets a second try", ({ task, skip }) => {
  if (!task.retry) skip("retries are turned off");
  unlessReclaimed(() => expect(task.result.retryCount).toBe(1));
});
