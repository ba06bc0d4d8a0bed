import { expect, test } from "vitest";
import { PageSizeChoice } from "../../src/trees/page-size";

/** How many of 80 pieces get huge pages, when those cost so many times what small ones do. */
function hugePieces(choice, times) {
  return Array.from({ length: 80 }, () => {
    const isHuge = choice.begin();
    choice.end(isHuge, isHuge ? times : 1);
    return isHuge;
  }).filter(Boolean).length;
}

test("the first two pieces try both sizes, and a third waits for them even if they tell nothing", () => {
  const choice = new PageSizeChoice();
  expect([choice.begin(), choice.begin(), choice.mayBegin]).toEqual([true, false, false]);
  choice.end(true, undefined);
  choice.end(false, undefined);
  expect(choice.mayBegin).toBe(true);
});

test("most pieces get the cheaper size, also after that has changed", () => {
  const choice = new PageSizeChoice();
  expect(hugePieces(choice, 0.5)).toBeGreaterThan(60);
  expect(hugePieces(choice, 3)).toBeLessThan(20);
  expect(hugePieces(choice, 0.5)).toBeGreaterThan(40);
});
