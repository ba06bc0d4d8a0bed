import { chmodSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { programName } from "../../src/predict/names";
import { eventually, launch, prefetchd, startDaemon } from "../rig/daemon";
import { coldFiles, KIB, scratch } from "../rig/files";

const nameOf = (line) => {
  const words = line.split(" ");
  return programName({ executable: `/bin/${words[0]}`, words, directory: "/work" }, "process");
};

test.each([
  "tool --password word",
  "tool -p word",
  "tool -c word",
  "tool --login alice word",
  "tool --password= word",
  "sh script.sh --password word",
  "sh -s -- --token word",
  "python3 - --token word",
  "python3 - -p word",
  "node --title word app.js",
  "php -d password=word app.php",
])("the name of `%s` holds no option's value", (line) => {
  expect(nameOf(line)).not.toContain("word");
});

test.each([
  "python3 -c",
  "python3 -Sc",
  "python3.11 -I -Bc",
  "perl -ne",
  "perl -E",
  "perl -0777pe",
  "ruby -ne",
  "julia -E",
  "node -pe",
  "node --print",
  "php -R",
  "bash -cx",
  "sh -Cc",
])("`%s CODE` is named by a hash of the code", (start) => {
  const [one, other] = ["login('word')", "login('other')"].map((code) => nameOf(`${start} ${code}`));
  expect(one).not.toContain("word");
  expect(one).not.toBe(other);
});

test.each([
  ["python3 -Im pip install", "-Im pip", "install"],
  ["perl -Mlocale tool.pl", "/work/tool.pl", ""],
  ["sh -xe tool.sh", "/work/tool.sh", ""],
  ["git -C dir status", "", "status"],
  ["make -j2 test", "", "test"],
  ["npm --prefix=dir test", "", "test"],
  ["sh script.sh deploy --password word", "/work/script.sh", "deploy"],
  ["node --inspect app.js build", "/work/app.js", "build"],
  ["python3 -s app.py", "/work/app.py", ""],
])("`%s` keeps its script and subcommand", (line, ...parts) => {
  expect(nameOf(line).split("\0").slice(1, 3)).toEqual(parts);
});

async function scriptUnderDaemon() {
  const folder = scratch();
  const [data] = coldFiles(folder, 1, 16 * KIB);
  const script = join(folder, "script.sh");
  writeFileSync(script, `read line; cat ${data}`);
  const daemon = await startDaemon(["--observer", "inotify", "--watch", folder]);
  const run = ["run", "--socket", daemon.socket, "--", "/bin/sh", script, "--password", "hunter"];
  return { data, script, daemon, run };
}

test("a run stores no option's value", async () => {
  const { data, daemon, run } = await scriptUnderDaemon();
  await prefetchd(run);
  const { stdout } = await prefetchd(["model", "export", "--socket", daemon.socket]);
  expect(stdout).toContain(data);
  expect(stdout).not.toContain("hunter");
});

test("a program that release 0.1.0 named by an option's value is still prefetched", async () => {
  const { data, script, daemon, run } = await scriptUnderDaemon();
  const program = [realpathSync("/bin/sh"), script, "hunter", "run"];
  const records = [
    { program, name: program, count: 2, next: [[data, 2, []]] },
    { program, name: data, count: 2, next: [[null, 2, []]] },
  ];
  await (await daemon.connect()).ask({ op: "model", action: "import", records });
  launch(run);
  await eventually(async () => expect((await daemon.status()).prefetch.issuedBytes).toBeGreaterThanOrEqual(16 * KIB));
});

test.each([
  ["no file", undefined, 0o600],
  ["a private file", 0o600, 0o600],
  ["a public file", 0o644, 0o600],
  ["a read-only file", 0o400, 0o400],
])("an export over %s is private", async (_, before, after) => {
  const folder = scratch();
  const file = join(folder, "model.jsonl");
  if (before !== undefined) {
    writeFileSync(file, "");
    chmodSync(file, before);
  }
  expect((await prefetchd(["model", "export", file, "--state-dir", folder])).status).toBe(0);
  expect(statSync(file).mode & 0o777).toBe(after);
});
