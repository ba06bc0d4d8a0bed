import { expect, test } from "vitest";
import { isCacheTool, programName, symbolOf } from "../../src/predict/names";

test.each([
  ["/usr/bin/git", "git -c a=b status --short", ["", "status"]],
  ["/usr/bin/node", "node --require hook bin/npm.js ls", ["/work/bin/npm.js", "ls"]],
  ["/usr/bin/python3.11", "python3 -B -m pytest tests/a.py", ["-m pytest", ""]],
  ["/usr/lib/cc1", "cc1 -quiet main.c -o /tmp/cc123.s", ["", ""]],
  ["/usr/bin/node", "node", ["", ""]],
])("%s run as %j is known by its script and subcommand", (executable, line, parts) => {
  const name = programName({ executable, words: line.split(" "), directory: "/work" }, "process");
  expect(name.split("\0")).toEqual([executable, ...parts, "process"]);
});

test.each([
  ["/usr/bin/node", "node /usr/bin/prefetchd evict logs", true],
  ["/usr/bin/node", "node node_modules/.bin/prefetchd resident -v .", true],
  ["/usr/bin/node", "node /opt/copy/dist/cli/main.js warm tree", true],
  ["/usr/bin/vmtouch", "vmtouch -e tree", true],
  ["/usr/bin/fincore", "fincore file", true],
  ["/usr/bin/node", "node /usr/bin/prefetchd simulate trace", false],
  ["/usr/bin/node", "node cache.js warm", false],
  ["/usr/bin/cat", "cat /usr/bin/vmtouch", false],
])("whether %s run as %j is a cache tool: %s", (executable, line, expected) => {
  expect(isCacheTool(programName({ executable, words: line.split(" "), directory: "/work" }, "process"))).toBe(
    expected,
  );
});

test("code on a command line is not kept", () => {
  const words = ["sh", "-ec", "login --password=hunter2"];
  expect(programName({ executable: "/bin/sh", words, directory: "/" }, "run")).not.toContain("hunter2");
});

test("symbols are what stored models expect", () => {
  expect(symbolOf("/usr/lib/libc.so.6")).toMatchInlineSnapshot(`211437787252578`);
});
