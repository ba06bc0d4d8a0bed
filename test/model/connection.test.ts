import { expect, test } from "vitest";
import { PROJECT, start } from "../rig/daemon";
import { files, openModel } from "../rig/model";

// It notes each native object that the library hands out, so it fails on a Node where collecting one is harmless too.
const SCRIPT = `const addon = require("better-sqlite3/build/Release/better_sqlite3.node"), made = [];
  const note = (object) => (made.push(new WeakRef(object)), object);
  for (const [{ prototype }, name] of [[addon.Database, "prepare"], [addon.Statement, "iterate"]]) {
    const original = prototype[name];
    prototype[name] = function (...values) { return note(original.apply(note(this), values)); };
  }
  const { ModelDatabase } = require("./dist/model/database");
  function use() {
    const database = new ModelDatabase({ path: process.argv[1], maxBytes: 2 ** 30, warn: console.error });
    const rows = database.page(0, [-1, -1], 100);
    database.write(rows);
    database.programs(0, -1);
    database.close();
    return rows.length;
  }
  const rows = use();
  setTimeout(async () => {
    await gc({ type: "major", execution: "async" });
    console.log(JSON.stringify({ rows, made: made.length, collected: made.filter((one) => !one.deref()).length }));
  });`;

test("none of SQLite's objects is collected, even after the model is closed", async () => {
  const { train, close, path } = openModel();
  train("app", files("app", 30), files("app", 30));
  close();
  const result = await start(process.execPath, ["--expose-gc", "-e", SCRIPT, path], { cwd: PROJECT }).done;
  expect(result).toMatchObject({ status: 0, stderr: "" });
  const { rows, made, collected } = JSON.parse(result.stdout);
  expect([rows > 0, made > 0, collected]).toEqual([true, true, 0]);
});
