import { expect, test } from "vitest";
import { AS_DESCRIBED, hintedLoop, loopBesideStream, postHint, stridedBesideRandom } from "../../bench/papers/tomkins";

test("cost-benefit keeps an unhinted loop in 550 buffers, and LRU-SP needs about 1,300", () => {
  expect(loopBesideStream("tiptoe", 550)).toBeGreaterThan(0.95);
  expect(loopBesideStream("lru-sp-aggressive", 900)).toBeLessThan(0.05);
  expect(loopBesideStream("lru-sp-aggressive", 1300)).toBeGreaterThan(0.95);
});

test("TIP2 prefetches too little for one disk, and AGGRESSIVE too much for ten", () => {
  expect(hintedLoop("tip2", 1, 15).elapsed).toBeGreaterThan(1.1 * hintedLoop("tiptoe", 1, 15).elapsed);
  expect(hintedLoop("lru-sp-aggressive", 10, 15).driver).toBeGreaterThan(1.7 * hintedLoop("tiptoe", 10, 15).driver);
});

test("on a constrained disk TIPTOE keeps a hinted loop that TIP2 gives up", () => {
  expect(stridedBesideRandom("tip2", 6000).elapsed).toBeGreaterThan(1.34 * stridedBesideRandom("tiptoe", 6000).elapsed);
});

test("if rereading the loop costs what a sequential read does, TIP2's extra disk time is near his 57% and 88%", () => {
  for (const [reads, his] of [
    [4000, 0.57],
    [14_000, 0.88],
  ]) {
    const busy = (policy) => stridedBesideRandom(policy, reads, { ...AS_DESCRIBED, stride: 1 }).busy;
    expect(Math.abs(busy("tip2") / busy("tiptoe") - 1 - his)).toBeLessThan(0.15);
  }
});

test.for(["scan", "loop"])("the post-hint estimator tracks the better fixed rule when the %s hints", (hinting) => {
  const fetches = (rule) => postHint(rule, hinting).fetches.reduce((sum, count) => sum + count);
  const [better, worse] = [fetches("evict first"), fetches("join the LRU queue")].sort((a, b) => a - b);
  expect(fetches("estimator")).toBeLessThan(1.05 * better);
  expect(worse).toBeGreaterThan(1.5 * better);
});
