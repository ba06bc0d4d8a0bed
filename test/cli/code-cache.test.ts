import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prefetchd, publicCopy } from "../rig/daemon";
import { scratch } from "../rig/files";

/** Prints, at the exit, how many modules were compiled from source and how many from bytecode. */
const COUNTER = `const vm = require("node:vm"), counts = { source: 0, bytecode: 0 };
  vm.Script = class extends vm.Script {
    constructor(...all) { super(...all); counts[this.cachedDataRejected === false ? "bytecode" : "source"]++; }
  };
  process.on("exit", () => console.error(JSON.stringify(counts)));`;

async function warmCounting(options = {}, flags = "") {
  const folder = scratch();
  writeFileSync(join(folder, "count.js"), `${COUNTER}${flags}`);
  const env = { ...process.env, NODE_OPTIONS: `--require ${join(folder, "count.js")}` };
  const { status, stdout, stderr } = await prefetchd(["warm", "--json", folder], { env, ...options });
  expect({ status, files: JSON.parse(stdout).files }).toEqual({ status: 0, files: 1 });
  return JSON.parse(stderr);
}

test("a command's modules come from the code cache, but for the few that it loads once it is at work", async () => {
  const { source, bytecode } = await warmCounting();
  expect(bytecode).toBeGreaterThan(50);
  expect(source).toBeLessThan(bytecode / 10);
});

test("bytecode that V8 refuses is compiled afresh", async () => {
  const { source, bytecode } = await warmCounting({}, 'require("node:v8").setFlagsFromString("--no-opt");');
  expect([source > 50, bytecode]).toEqual([true, 0]);
});

test("a module that has been edited runs as it is now, even at the same length", async () => {
  const main = publicCopy();
  const path = join(main, "../dispatch.js");
  writeFileSync(path, readFileSync(path, "utf8").replace("unknown command", "strange command"));
  expect((await prefetchd(["fly"], { main })).stderr).toContain('strange command "fly"');
});

test("a command works with a code cache that is cut short, empty or gone", async () => {
  const main = publicCopy();
  const path = join(main, "../../code-cache");
  for (const bytes of [statSync(path).size >> 2, 100, 0]) {
    truncateSync(path, bytes);
    await warmCounting({ main });
  }
  rmSync(path);
  expect(await warmCounting({ main })).toEqual({ source: 0, bytecode: 0 });
});
