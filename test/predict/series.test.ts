import { expect, test } from "vitest";
import { range } from "../rig/machine";
import { openModel, shuffled } from "../rig/model";

const run = (opens) => openModel().run("reader", opens);
const padded = (number) => String(number).padStart(3, "0");

test.each([
  ["that grows a digit", (at) => `/frames/${at}.png`],
  ["that outgrows its padding", (at) => `/frames/${padded(at + 50)}.png`],
  ["in steps of five", (at) => `/frames/${5 * at}.png`],
  ["that counts down", (at) => `/logs/log.${900 - at}`],
  ["followed by a number that stays", (at) => `/data/shard-${padded(at)}-of-512`],
  ["of folders", (at) => `/runs/${at}/result`],
])("a series %s is foreseen from its fifth name on", (_, nameOf) => {
  const opens = range(0, 120).map(nameOf);
  const { missed, kinds } = run(opens);
  expect([missed.filter((path) => opens.indexOf(path) >= 4), kinds]).toEqual([[], ["series"]]);
});

test("two series that are read side by side are both foreseen", () => {
  const opens = range(0, 100).flatMap((at) => [`/images/${at}.jpg`, `/labels/${at}.txt`]);
  expect(run(opens).missed.length).toBeLessThanOrEqual(8);
});

test("a series that counts down is not guessed below zero", () => {
  expect(run(range(0, 30).map((at) => `/logs/log.${29 - at}`)).wasted).toEqual([]);
});

test("numbers in no order are no series", () => {
  expect(run(shuffled(range(0, 500), 1).map((number) => `/data/${number}`)).hinted).toEqual([]);
});

test("a series is guessed at most four names ahead for each that was opened, and eight more", () => {
  const { wasted } = run(range(0, 20).map((at) => `/frames/${at}.png`));
  expect(wasted.length).toBeGreaterThan(0);
  expect(wasted.length).toBeLessThanOrEqual(4 * 20 + 8);
});
