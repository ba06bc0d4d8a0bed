// Makes dist/prefetchd, which package.json names as `bin`, and the code cache. usage: place-command.js [portable]
//
// npm links that file before it compiles anything, and a tarball must suit every machine. So a package is packed with
// a script there, which starts Node. Once the launcher has been compiled, a symbolic link to it takes its place.
// The code cache suits one version of Node, so a tarball has none.
const { existsSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } = require("node:fs");
const { join } = require("node:path");

const LAUNCHER = "../build/Release/prefetchd";
const dist = join(__dirname, "../dist");
const draft = join(dist, `prefetchd.${process.pid}`);

mkdirSync(dist, { recursive: true });
rmSync(draft, { force: true });
if (process.argv[2] !== "portable" && existsSync(join(dist, LAUNCHER))) symlinkSync(LAUNCHER, draft);
else writeFileSync(draft, '#!/usr/bin/env node\nrequire("./cli/main.js");\n', { mode: 0o755 });
renameSync(draft, join(dist, "prefetchd"));

const writer = join(dist, "packaging/code-cache.js");
if (process.argv[2] === "portable") rmSync(join(dist, "code-cache"), { force: true });
else if (existsSync(writer)) require(writer).writeCodeCache(dist);
