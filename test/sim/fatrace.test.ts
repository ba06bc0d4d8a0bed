import { expect, test } from "vitest";
import { HELD_EVENTS } from "../../src/sim/tuning";
import { parse, spansOf } from "../rig/simulation";

const WRITES = [/writes and changes/, /opened to be written/];
const json = (fields) =>
  JSON.stringify({ comm: "cc", pid: 5, types: "O", device: { major: 8, minor: 0 }, inode: 9, ...fields });

test.each([
  [
    "an open and its reads are one use",
    ["sh(1): O   /a", "cc(1): R   /a", "cc(1): RO  /b", "cc(1): RC  /a"],
    "/a /b",
    [],
  ],
  ["each open is a use", ["cc(1): O /a", "cc(1): O /a", "cc(1): C /a", "cc(1): O /b", "cc(1): R /a"], "/a /a /b", []],
  [
    "a file that was already open counts",
    ["cc(1): O /a", "db(2): R /b", "db(2): R /b", "db(2): R /c", "db(2): R /b"],
    "/a /b /c /b",
    [/no open in the log.*: 3/],
  ],
  ["with -f RC, a close ends a use", ["cc(1): R /a", "cc(1): RC /a", "cc(1): R /a"], "/a /a", [/: 2/]],
  [
    "a written file is left out",
    ["cc(1): O /o", "cc(1): O /a", "cc(1): W /o", "cc(1): CW /o", "cc(1): CWO /p"],
    "/a",
    WRITES,
  ],
  ["so is one that a child closes", ["sh(1): O /o", "cc(2): O /a", "cc(2): CW /o"], "/a", WRITES],
  [
    "a file that is read and written counts",
    ["db(1): O /a", "db(1): W /a", "db(1): R /a", "db(1): RCWO /b"],
    "/a /b",
    [/writes/],
  ],
  [
    "another's write does not undo an open",
    ["cc(1): O /a", "db(2): W /a", "cc(1): C /a", "db(2): CW /a"],
    "/a",
    [/writes/],
  ],
  [
    "--user, --exe and --parents are no part of the path",
    [
      "09:00:00.000001 (sd-pam) 2(7) [0:0]: O   /a, b exe=/bin/x, parents=(pid=1 comm=init exe=/sbin/init)",
      "cc(8): O   /a, b, parents=(pid=7),(pid=1 comm=init)",
    ],
    "/a, b /a, b",
    [],
  ],
  [
    "a deleted file keeps its name",
    ["cc(1): O /a", "cc(1): R /a (deleted)", "cc(1): O (deleted)", "cc(1): R device 8:2 inode 7"],
    "/a",
    [/no path: 2/],
  ],
  [
    "--json is read",
    [json({ path: "/é" }), json({ path_raw: [47, 255, 10] }), json({ types: "CWO", path: "/o" }), json({})],
    "/\xc3\xa9 /\xff\n",
    [/writes/, /no path/, /to be written/],
  ],
  [
    "a warning is passed on",
    ["fatrace: Failed to add watch for /mnt: No such device", "cc(1): O /a"],
    "/a",
    [/warnings: 1, such as/],
  ],
  ["a log may be cut short", [json({ path: "/a" }), json({ path: "/b" }).slice(0, -9)], "/a", [/not events: 1/]],
  ["a command may have a system call's name", ["read(1): O /a"], "/a", []],
])("%s", async (_, lines, paths, notes) => {
  const result = await spansOf(lines);
  expect(result.spans.replaceAll(":0", "")).toBe(paths);
  expect(result.notes).toEqual(notes.map((note) => expect.stringMatching(note)));
});

test("JSON gives the same times, programs and parents as text", async () => {
  const text = await spansOf([
    "1700000000.250000 make(4): O /m",
    "1700000000.281250 cc(5): O /a, parents=(pid=4 comm=make)",
  ]);
  const first = json({ timestamp: 1700000000.25, comm: "make", pid: 4, path: "/m" });
  const second = json({ timestamp: 1700000000.28125, path: "/a", parents: [{ pid: 4, comm: "make" }] });
  expect((await spansOf([first, second])).trace).toEqual(text.trace);
  expect([...text.trace.computeUs]).toEqual([31_250, 0]);
  expect(text.trace.processes.map(({ parent }) => parent)).toEqual([-1, 0]);
});

test("an open that is written only after it has gone into the trace gets a note", async () => {
  const text = `1.0 cc(1): O /o\n${"1.0 x(2): C /b\n".repeat(2 * HELD_EVENTS)}1.0 cc(1): W /o\n`;
  const { trace, notes } = await parse(text, {}, 2 ** 16);
  expect(trace.names).toEqual(["/o"]);
  expect(notes.at(-1)).toMatch(/first write came much later: 1/);
});

test.each([
  [`cc(1): O /a\n${"Dear reader\n".repeat(60)}`, /line 52.*is not like/],
  ['{"pid":1,"path":"/a"}\n', /line 1/],
  ["cc(1): CWO /o\n", /no reads.*written/],
])("what is no trace of reads is refused: %#", (text, cause) => expect(parse(text)).rejects.toThrow(cause));
