// Scripts that call a release's commands, with its flags and variables, keep working and get its exit statuses.
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { keeps, keepsMembers } from "./releases";
import { BUILD, eventually, type Json, NO_PLACES, needsRoot, PARTS, Site, UID } from "./rig";

/** Of what app.sh reads, these leave all parts but two. */
const FILTERS = "--observer inotify --watch data --include part-* --exclude part-0 --exclude=part-1";

test("--version prints the package's version, and each way to ask for help succeeds", async () => {
  const site = new Site();
  const { version, bin } = JSON.parse(readFileSync(`${BUILD}/package.json`, "utf8"));
  expect(bin).toHaveProperty("prefetchd");
  expect(await site.ok("--version")).toBe(`${version}\n`);
  for (const call of ["--help", "-h", "help", "help run", "serve --help", "warm -h"])
    expect(await site.ok(call)).not.toBe("");
});

test.each([
  [2, ["no-such-command", "warm --no-such-flag data", "warm", "warm -m big data", "run", "hint", "model", "simulate"]],
  [2, ["status --json --prometheus", "serve --policy none", "serve --config wrong.toml"]],
  [1, ["status", "hint data/first", "simulate missing", "model import wrong.toml", "warm --restore wrong.toml"]],
  [126, ["run -- data/first"]],
  [127, ["run --files list -- no-such-program"]],
])("the exit status is %i, and the cause is on stderr, for %j", async (status, calls) => {
  const site = new Site();
  site.write("wrong.toml", "no-such-key = 1\n");
  site.write("list", "");
  for (const call of calls)
    expect(await site.run(call), call).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(/./) });
});

test("hint takes operands and lists, and status --watch prints an object a line", async () => {
  const site = new Site();
  site.write("list", "data/part-1\0data/part-2\0");
  site.makeCold();
  const daemon = await site.serve();
  const where = "--socket socket --state-dir state";
  expect(keeps("hint --json", await site.json(`hint data/part-0 --files list --null --json ${where}`)).accepted).toBe(
    3,
  );
  await site.ok(`hint --files -0 ${where}`, { input: "data/part-3\0" });
  await site.ok(`hint -0 --files=- ${where}`, { input: "data/part-4\0" });
  await site.untilResident(...[0, 1, 2, 3, 4].map((index) => `data/part-${index}`));
  expect(await site.ok(`status ${where}`)).not.toBe("");

  const watching = site.start(`status --watch --json ${where}`);
  await eventually(() => expect(watching.stdout.split("\n").length).toBeGreaterThan(2));
  watching.child.kill("SIGINT");
  const { status, stdout } = await watching.done;
  expect([status, JSON.parse(stdout.split("\n")[1]).pid]).toEqual([0, daemon.child.pid]);
});

test.each(["--files list --cache-size 8M --", "-0 --files=list --socket socket --", "--null --files list"])(
  "run %s prefetches the list while its command runs",
  async (flags) => {
    const site = new Site();
    site.write("list", ["data/part-0", "data/part-1", ""].join(/-0|--null/.test(flags) ? "\0" : "\n"));
    site.makeCold();
    const daemon = flags.includes("--socket") ? await site.serve() : undefined;
    const running = site.start([
      "run",
      ...flags.split(" "),
      "sh",
      "-c",
      'cat; echo "$@" >&2; exit 7',
      "sh",
      "--help",
      "--",
      "-0",
    ]);
    await site.untilResident("data/part-0", "data/part-1");
    if (daemon !== undefined) expect((await daemon.status()).hints.accepted).toBe(2);
    running.child.stdin.end("input");
    expect(await running.done).toMatchObject({ status: 7, stdout: "input", stderr: "--help -- -0\n" });
  },
);

test.each([
  ["-", "data/part-0\n"],
  ["-0", "data/part-0\0"],
])("run --files %s gives its command the list too, and passes on a signal", async (list, input) => {
  const site = new Site();
  site.makeCold();
  const running = site.start(["run", "--files", list, "--", "sh", "-c", "cat; exec sleep 30"], { input });
  await site.untilResident("data/part-0");
  await eventually(() => expect(running.stdout).toBe(input));
  running.child.kill("SIGTERM");
  expect(await running.done).toMatchObject({ signal: "SIGTERM" });
});

test("run teaches the model, which is shown, exported, imported and forgotten", async () => {
  const site = new Site();
  const options = { env: NO_PLACES };
  const model = (words: string, input = ""): Promise<Json> => site.json(`model ${words} --json`, { ...options, input });
  await site.ok(["run", "--state-dir", "one", ...FILTERS.split(" "), "--", ...site.app], options);
  const { programs } = keeps("model show --json", await model(`show --state-dir one --user ${UID}`));
  expect(programs).toMatchObject([{ program: [site.path("sh"), site.path("app.sh"), "", "run"], files: PARTS - 2 }]);
  expect(keeps("model show PATH --json", await model("--state-dir one show data/part-2"))).toMatchObject({
    path: site.path("data/part-2"),
    contexts: [{ next: [{ name: site.path("data/part-3"), probability: 1 }] }],
  });

  const rewrites = ["--rewrite", `${site.folder}=/app`, `--rewrite=${site.path("data")}=/data`];
  const exported = await site.ok(["model", "export", "--state-dir", "one", ...rewrites], options);
  await site.serve();
  expect(keeps("model import --json", await model("import - --socket socket", exported)).imported).toBe(PARTS - 1);
  expect(
    keeps("model forget --json", await model("forget /data/part-2 /data/part-3 --socket socket")).forgottenFiles,
  ).toBe(2);
  await site.ok("model export file --socket socket");
  await model("import file --state-dir two");
  expect((await model("forget --all --state-dir two")).forgottenFiles).toBe(PARTS - 4);
});

test("root works on another user's model with --user", async (context) => {
  needsRoot(context, "to see another user's part of the model");
  const site = new Site();
  const program = ["/bin/app", "", "", "process"];
  const records = [{ program, name: program, count: 1, next: [] }];
  await (await site.serve()).ask({ op: "model", action: "import", user: 4242, records });
  expect((await site.json("model show --user 4242 --json --socket socket")).programs).toMatchObject([{ program }]);
});

test("record writes a trace of a command, or of a while, that simulate replays", async () => {
  const site = new Site();
  const references = async (trace: string): Promise<number> =>
    (await site.json(`simulate ${trace} --policy lru-demand --cache-blocks 4 --json`))[0].references;
  site.write("job.sh", "./sh ./app.sh; exit 3");
  expect((await site.run(`record ${FILTERS} --state-dir state -o trace.gz -- sh job.sh`)).status).toBe(3);
  expect(readFileSync(site.path("trace.gz")).readUInt16BE()).toBe(0x1f8b);
  expect(await references("trace.gz")).toBe(PARTS - 2);

  await site.serve();
  expect(await site.ok(`record ${FILTERS} --socket socket --duration 10ms --output -`)).not.toBe("");
  await site.ok(`record ${FILTERS} --duration=0`);
  expect(existsSync(site.path("prefetchd.trace"))).toBe(true);
});

test("doctor reports its checks, the mounts and a verdict", async () => {
  const site = new Site();
  site.write("empty.toml", "");
  await site.serve();
  const report = await site.json(
    "doctor data --watch data --config empty.toml --socket socket --state-dir state --json",
  );
  keeps("doctor --json", report);
  // These name the kernel interfaces that the addon happens to use, and may change with it.
  const interfaces = ["aio", "cachestat", "openat2"];
  const names: string[] = report.checks
    .map(({ name }: Json) => name)
    .filter((name: string) => !interfaces.includes(name));
  keepsMembers(
    "doctor's checks",
    names.map((name) => [name, "check"]),
  );
  for (const { result } of report.checks) expect(["ok", "limited"]).toContain(result);
  expect(report.checks).toContainEqual(expect.objectContaining({ name: "daemon", result: "ok" }));
  expect(["helps", "helps_a_little", "no_gain", "unknown"]).toContain(report.verdict);
});
