import { expect, test } from "vitest";
import { NATIVE_RECORDS } from "../../src/kernel/addon";
import * as records from "../../src/kernel/records";

test("the addon and its typed face name the same fields in the same order", () => {
  const fieldsOf = (layout) => Object.values(layout).filter((member) => typeof member === "string");
  const ours = Object.entries(records).map(([name, layout]) => [name, fieldsOf(layout).join(", ")]);
  expect(NATIVE_RECORDS).toEqual(Object.fromEntries(ours));
});
