import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync } from "node:fs";
import { createConnection } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { onTestFinished, vi } from "vitest";
import { scratch } from "./files";

export const PROJECT = join(__dirname, "../..");
const MAIN = join(PROJECT, "dist/cli/main.js");

export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

export function start(program, words, { input, ...options } = {}) {
  const child = spawn(program, words, options);
  const running = { child, stdout: "", stderr: "" };
  child.stdout.on("data", (chunk) => (running.stdout += chunk));
  child.stderr.on("data", (chunk) => (running.stderr += chunk));
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  running.done = once(child, "close").then(([status, signal]) => ({ ...running, status, signal }));
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.stdin.destroy();
    child.kill("SIGKILL");
    await exited;
  });
  return running;
}

export const launch = (words, { main = MAIN, ...options } = {}) => start(process.execPath, [main, ...words], options);
export const prefetchd = (words, options) => launch(words, { input: "", ...options }).done;

/** A copy that another user can run, wherever the checkout is. */
export function publicCopy(...extra) {
  const folder = scratch();
  for (const part of ["dist", "package.json", "build/Release/prefetchd.node", ...extra]) {
    cpSync(join(PROJECT, part), join(folder, part), { recursive: true });
  }
  return join(folder, "dist/cli/main.js");
}

export async function connect(path) {
  const socket = createConnection(path);
  await once(socket, "connect");
  onTestFinished(() => void socket.destroy());
  socket.on("error", () => {});
  const lines = createInterface({ input: socket })[Symbol.asyncIterator]();
  let lastId = 0;
  const reply = async () => JSON.parse((await lines.next()).value);
  const ask = (request) => {
    socket.write(`${JSON.stringify({ id: ++lastId, ...request })}\n`);
    return reply();
  };
  const onPaths = (op) => (paths) => ask({ op, reads: paths.map((path) => ({ path })) });
  return { socket, reply, ask, hint: onPaths("hint"), access: onPaths("access") };
}

export async function startDaemon(
  flags = [],
  { folder = scratch(), stateDir = join(folder, "state"), ...options } = {},
) {
  const socket = join(folder, "socket");
  const running = launch(["serve", "--socket", socket, "--state-dir", stateDir, ...flags], { cwd: folder, ...options });
  await eventually(() => {
    if (!running.stderr.includes('"listening"')) throw new Error(`not listening: ${running.stderr}`);
  });
  const observer = await connect(socket);
  const status = async () => (await observer.ask({ op: "status" })).status;
  const idle = () =>
    eventually(async () => {
      const now = await status();
      if (now.idle === null) throw new Error("still busy");
      return now;
    });
  return Object.assign(running, { folder, socket, stateDir, status, idle, connect: () => connect(socket) });
}
