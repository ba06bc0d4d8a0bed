import { expect, test } from "vitest";
import { explained, memoryCheck } from "../../../src/cli/simulate/memory";
import { parse } from "../../rig/simulation";

const TWO_GIB = `offset,size\n0,${2 ** 31}\n`;

test("a trace is refused if it would not fit in the memory that is left, and read if it would", async () => {
  const withFree = (bytes) => parse(TWO_GIB, { checkMemory: memoryCheck(() => bytes) });
  await expect(withFree(2 ** 25)).rejects.toThrow(/more memory than is left of the limit here, [\d.]+ .iB/);
  expect((await withFree(2 ** 30)).trace.block.length).toBe(2 ** 19);
});

test("an array that cannot be had is explained, and another RangeError stays a bug", () => {
  const thrownBy = (length) => {
    try {
      return new ArrayBuffer(length);
    } catch (error) {
      return explained(error);
    }
  };
  expect(thrownBy(2 ** 52)).toMatchObject({ code: "too_large" });
  expect(thrownBy(-1)).toBeInstanceOf(RangeError);
});
