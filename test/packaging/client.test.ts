import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, start, startDaemon } from "../rig/daemon";
import { scratch } from "../rig/files";
import { sh } from "../rig/system";

test("the client's own package installs alone, has types, and reads with a daemon or without", async () => {
  const app = scratch();
  const install = `export npm_config_cache="$2/cache"; tarball=$(sh "$1/scripts/package-client.sh" "$2")
    cd "$2"; echo '{}' >package.json; npm install --offline --prefix . "$tarball"`;
  sh(install, PROJECT, app);
  expect(readdirSync(join(app, "node_modules"))).toEqual([".package-lock.json", "prefetchd-client"]);

  writeFileSync(join(app, "data"), "bytes");
  writeFileSync(
    join(app, "app.mts"),
    `import { type Client, connect } from "prefetchd-client";
     const client: Client = await connect();
     // @ts-expect-error
     await client.setPolicy(0, "fifo").catch(() => {});
     for await (const { data } of client.readEach(["data"])) console.log(client.connected, data.toString());`,
  );
  const compile = `cd "$2"; "$1/.bin/tsc" --strict --skipLibCheck --module node16 --target es2022 --types node --typeRoots "$1/@types" app.mts`;
  sh(compile, join(PROJECT, "node_modules"), app);
  const daemon = await startDaemon();
  for (const [socket, stdout] of [
    [daemon.socket, "true bytes\n"],
    [join(app, "none"), "false bytes\n"],
  ]) {
    const env = { ...process.env, PREFETCHD_SOCKET: socket };
    expect(await start(process.execPath, ["app.mjs"], { cwd: app, env }).done).toMatchObject({ status: 0, stdout });
  }
});
