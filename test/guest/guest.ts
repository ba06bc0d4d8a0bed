// The host's end of the guest that scripts/guest/run.sh boots. scripts/guest/files/agent is the other.
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createConnection, type Socket } from "node:net";
import { basename, dirname, join, resolve } from "node:path";
import { createInterface, type Interface } from "node:readline";
import { afterAll, beforeAll, vi } from "vitest";

const FOLDER = process.env.GUEST;
/** For a boot, or a script. The agent ends a script a little sooner. */
const PATIENCE_MS = 300_000;

let socket: Socket;
let lines: Interface;

/** As the other tests' `eventually`, for a machine that is some twenty times slower. */
export const eventually = (check) => vi.waitFor(check, { timeout: 120_000, interval: 500 });

beforeAll(async () => {
  await eventually(async () => {
    socket = createConnection(join(FOLDER, "agent.sock"));
    await once(socket, "connect");
  });
  lines = createInterface({ input: socket });
});
afterAll(() => void socket.destroy());

/** The words of the next line from the agent that begins with `first`. */
function nextLine(first) {
  return new Promise((found, failed) => {
    const giveUp = () => {
      const console = readFileSync(join(FOLDER, "console.log"), "utf8").slice(-4000);
      failed(new Error(`the guest does not answer. Its console ends:\n${console}`));
    };
    const timer = setTimeout(giveUp, PATIENCE_MS);
    socket.once("close", giveUp);
    lines.on("line", function look(line) {
      const [word, ...rest] = line.split(" ");
      if (word !== first) return;
      clearTimeout(timer);
      socket.off("close", giveUp);
      lines.off("line", look);
      found(rest);
    });
  });
}

function send(script) {
  const id = randomUUID();
  socket.write(`${id} ${Buffer.from(script).toString("base64")}\n`);
  return id;
}

/** Runs a bash script as root. `output` has both stdout and stderr. */
export async function attempt(script) {
  const [status, output] = await nextLine(send(script));
  return { status: Number(status), output: Buffer.from(output, "base64").toString().trimEnd() };
}

/** As `attempt`, for a script that must succeed. */
export async function sh(script) {
  const { status, output } = await attempt(script);
  if (status !== 0) throw new Error(`exit status ${status} in the guest\n${script}\n${output}`);
  return output;
}

export const write = (path, text) => sh(`install -D -m 644 /dev/stdin '${path}' <<'END'\n${text}\nEND`);

/** Copies a file of the host into the guest's /root. A disk is far faster than the serial port. */
export async function copyIn(path, name) {
  const script = 'tar -c -C "$1" "$2" | dd of="$3" bs=1M conv=notrunc status=none';
  execFileSync("sh", ["-ec", script, "sh", dirname(resolve(path)), basename(path), join(FOLDER, "parcel")]);
  await sh(`blockdev --flushbufs /dev/disk/by-id/virtio-parcel
    tar -x -b 2048 -O -f /dev/disk/by-id/virtio-parcel >/root/${name}`);
}

export async function reboot() {
  // The agent must not take another script before it is stopped.
  send("systemctl reboot; sleep infinity");
  await nextLine("booted");
}
