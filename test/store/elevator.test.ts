import { expect, test } from "vitest";
import { Elevator } from "../../src/store/elevator";

test("a sweep goes by position, what comes meanwhile waits for the next, and a hurried block is left out", () => {
  const elevator = new Elevator((block) => -block);
  for (const block of [2, 7, 4, 5]) elevator.add(block);
  const served = [elevator.next()];
  elevator.add(6);
  elevator.add(9);
  expect([elevator.remove(4), elevator.remove(7)]).toEqual([true, false]);
  while (elevator.size > 0) served.push(elevator.next());
  expect(served).toEqual([7, 5, 2, 9, 6]);
});
