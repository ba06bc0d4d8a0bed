import { expect, test } from "vitest";
import { MIB } from "../rig/files";
import { range } from "../rig/machine";
import { openModel } from "../rig/model";

const PATH = "/models/weights";
/** So many parts, one in every 4 MiB. */
const scattered = (parts, bytes) => range(0, parts).flatMap((part) => [part * 4 * MIB, bytes]);

/** What is guessed for a run that is looked at once for each of `looks`, which says what is in memory then. */
function guessesAfter(...looks) {
  const samples = looks.map((resident) => (run) => {
    const residentBytes = resident.reduce((sum, number, at) => sum + (at % 2) * number, 0);
    run.sampled({ name: PATH, sizeBytes: 255 * MIB, residentBytes, resident });
  });
  return openModel().run("loader", [PATH, ...samples]).hints;
}

test("a large file that fills in small, scattered parts is guessed whole, once", () => {
  const hints = guessesAfter(scattered(1, MIB), scattered(32, MIB), scattered(60, MIB));
  const guessed = hints.flatMap(({ offset, length }) => range(offset / MIB, (offset + length) / MIB));
  expect(guessed).toEqual(range(0, 255));
});

test.each([
  [
    "is read in order",
    [
      [0, MIB],
      [0, 100 * MIB],
    ],
  ],
  ["is only probed here and there", [scattered(1, 65_536), scattered(16, 65_536)]],
  ["was partly cached already", [scattered(32, MIB), scattered(33, MIB)]],
  ["comes in parts as large as our own reads", [scattered(1, 3 * MIB), scattered(32, 3 * MIB)]],
])("a large file that %s is left to the kernel", (_, looks) => {
  expect(guessesAfter(...looks)).toEqual([]);
});
