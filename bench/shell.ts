import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const PROJECT: string = join(__dirname, "../../..");

/** Arguments are $1, $2 and so on. */
export function sh(script: string, ...words: string[]): string {
  return execFileSync("sh", ["-ec", script, "sh", ...words], { encoding: "utf8", maxBuffer: 2 ** 28 }).trim();
}

/** Milliseconds until the script exits. Anything it left running is then ended. */
export async function timed(script: string, env: Record<string, string>): Promise<number> {
  const started = performance.now();
  const child = spawn("sh", ["-c", script], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "inherit", "inherit"],
    detached: true,
  });
  const endGroup = (): void => void signalGroup(child.pid as number);
  process.on("exit", endGroup);
  const [status] = await once(child, "exit");
  const ms = performance.now() - started;
  endGroup();
  process.off("exit", endGroup);
  if (status !== 0) throw new Error(`exit status ${status}: ${script}`);
  return ms;
}

export async function waitFor(what: string, ready: () => boolean | Promise<boolean>): Promise<void> {
  for (const deadline = performance.now() + 60_000; !(await ready()); await sleep(10)) {
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}

function signalGroup(leader: number): boolean {
  try {
    return process.kill(-leader, "SIGKILL");
  } catch {
    return false;
  }
}
