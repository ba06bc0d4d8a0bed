import { dirname } from "node:path";
import { expect, test } from "vitest";
import { symbolOf } from "../../src/predict/names";
import { newEntry } from "../../src/predict/ppm/entry";
import { prefetchd, startDaemon } from "../rig/daemon";
import { openModel } from "../rig/model";

/** A daemon on a model of `count` programs. Each opens "/shared" if `opens` says so. */
function daemonWith(count, executableOf, opens = () => false) {
  const { model, close, path } = openModel();
  const rows = Array.from({ length: count }, (_, at) => {
    const name = `${executableOf(at)}\0\0\0process`;
    const rowOf = (one) => ({ uid: process.geteuid(), program: symbolOf(name), entry: newEntry(one, symbolOf(one)) });
    return opens(at) ? [rowOf(name), rowOf("/shared")] : [rowOf(name)];
  });
  model.database.write(rows.flat());
  close();
  return startDaemon([], { stateDir: dirname(path) });
}

const model = (daemon, ...words) => prefetchd(["model", ...words, "--socket", daemon.socket]);

test("150,000 programs are listed whole, by the command and to a client that knows no pages", {
  timeout: 180_000,
}, async () => {
  const daemon = await daemonWith(
    150_000,
    (at) => `/bin/${at}`,
    (at) => at % 100 === 0,
  );
  const lines = (await model(daemon, "show")).stdout.trimEnd().split("\n");
  expect([lines.length, new Set(lines).size, lines[1500][0], lines[1501][0]]).toEqual([150_001, 150_001, "1", "0"]);
  expect(JSON.parse((await model(daemon, "show", "/shared", "--json")).stdout).contexts).toHaveLength(1500);
  const { programs } = await (await daemon.connect()).ask({ op: "model", action: "show" });
  expect([programs.length, programs[1499].files, programs[1500].files]).toEqual([150_000, 1, 0]);
});

test("programs with long names come in small pages, and are refused in one piece", async () => {
  const daemon = await daemonWith(700, (at) => `/long/${at}/${"x".repeat(100_000)}`);
  const client = await daemon.connect();
  for (const request of [{ action: "show", paged: true }, { action: "export" }]) {
    const page = await client.ask({ op: "model", ...request });
    expect(page.after).toHaveLength(2);
    expect(JSON.stringify(page).length).toBeLessThan(2 ** 21);
  }
  expect((await client.ask({ op: "model", action: "show" })).error.code).toBe("too_large");
  expect((await client.ask({ op: "model", action: "show", paged: true, after: "x" })).error.code).toBe("bad_request");
  expect(JSON.parse((await model(daemon, "show", "--json")).stdout).programs).toHaveLength(700);
  await model(daemon, "forget", "/long");
  expect((await model(daemon, "show")).stdout).toBe("Nothing has been learned yet.\n");
});
