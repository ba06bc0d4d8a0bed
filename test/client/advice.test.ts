import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { prefetchd } from "../rig/daemon";
import { needsRoot, scratch } from "../rig/files";

/** A user's folders, in which `systemctl --user enable` may have left its link. */
function userWith({ isEnabled }) {
  const home = scratch();
  const [socket, link] = ["prefetchd/prefetchd.sock", "systemd/user/default.target.wants/prefetchd.service"].map(
    (path) => join(home, path),
  );
  for (const path of [socket, link]) mkdirSync(dirname(path), { recursive: true });
  if (isEnabled) writeFileSync(link, "");
  const env = { ...process.env, XDG_RUNTIME_DIR: home, XDG_CONFIG_HOME: home };
  return { socket, complaint: async () => (await prefetchd(["status", "--socket", socket], { env })).stderr };
}

test("with no daemon the advice is systemctl if the user's service is enabled, and serve if not", async () => {
  expect(await userWith({ isEnabled: false }).complaint()).toContain('start one with "prefetchd serve"');
  const complaint = await userWith({ isEnabled: true }).complaint();
  expect(complaint).toContain('"systemctl --user status prefetchd" says why');
  expect(complaint).not.toContain("prefetchd serve");
});

test("a connection that systemd drops, because the service failed to start, gets the same advice", async () => {
  const { socket, complaint } = userWith({ isEnabled: true });
  const server = createServer((connection) => connection.destroy());
  onTestFinished(() => void server.close());
  await new Promise((listening) => server.listen(socket, listening));
  expect(await complaint()).toContain('"systemctl --user status prefetchd" says why');
});

test("where systemd has the system's service, the advice is systemctl", async (context) => {
  needsRoot(context, "for a /run of its own");
  const complaintAfter = async (script) => {
    const through = ["unshare", "--mount", "sh", "-ec", `mount -t tmpfs none /run; ${script}; exec "$@"`, "sh"];
    return (await prefetchd(["status"], { through })).stderr;
  };
  expect(await complaintAfter("true")).toContain('start one with "prefetchd serve"');
  expect(await complaintAfter("install -D /dev/null /run/systemd/system/prefetchd.service")).toContain(
    '"systemctl status prefetchd" says why',
  );
});
