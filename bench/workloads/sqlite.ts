import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { onExit } from "../cleanup";
import type { Volume } from "../disk/volume";
import { sh } from "../shell";
import { copyScript, type Preparation, python } from "./commands";
import { copyPython } from "./programs";

function createDatabase(contents: string): void {
  sh('/usr/bin/python3 "$1/python/index_scan.py" create "$1/items.db"', contents);
}

export const DATABASE_NEEDS: Preparation[] = [copyPython, copyScript("index_scan.py"), createDatabase];

/** The key is not on the command line, so scans of different keys look like one program. */
export function scanLine(firstKey: number): string {
  return `export FIRST_KEY=${firstKey}; exec ${python("index_scan.py")} scan "$DISK/items.db"`;
}

/** Starts a server, leaves it idle for `pauseMs`, and returns the milliseconds that its first query takes. */
export async function queryAfterPause({ mount }: Volume, firstKey: number, pauseMs: number): Promise<number> {
  const server = spawn("sh", ["-c", `exec ${python("index_scan.py")} serve "$DISK/items.db"`], {
    env: { ...process.env, DISK: mount },
    stdio: ["pipe", "pipe", "inherit"],
  });
  onExit(() => server.kill("SIGKILL"));
  const exited = once(server, "exit");
  const lines = createInterface(server.stdout)[Symbol.asyncIterator]();
  const answer = async (): Promise<void> => {
    if ((await lines.next()).done) throw new Error("the SQLite server ended with no answer");
  };
  await answer();
  await sleep(pauseMs);
  const started = performance.now();
  server.stdin.write(`${firstKey}\n`);
  await answer();
  const ms = performance.now() - started;
  server.stdin.end();
  await exited;
  return ms;
}
