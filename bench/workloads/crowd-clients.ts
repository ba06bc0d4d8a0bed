// Many clients in a process of their own, at work until it is ended. It prints a line once they have all begun.
// usage: crowd-clients.js SOCKET LIST CLIENTS busy|rude|brief
import { readFileSync } from "node:fs";
import { createConnection } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../src/client";
import { seededRandom } from "../measure";

const FILES_PER_JOB = 20;

const [socket, list, clients, manner] = process.argv.slice(2);
const paths = readFileSync(list, "utf8").trim().split("\n");
const random = seededRandom(6);

/** Hints and reads a few files, with no pause. A brief client then starts again, and may leave in mid-job. */
async function work(index: number): Promise<never> {
  const store = index % 2 === 0 ? "shared" : "private";
  for (let client = await connect({ socket, store }); ; ) {
    const from = Math.floor(random() * (paths.length - FILES_PER_JOB));
    for await (const _ of client.readEach(paths.slice(from, from + FILES_PER_JOB)))
      if (manner === "brief" && random() < 0.02) break;
    if (!client.connected) throw new Error("a client lost the daemon");
    if (manner !== "brief") continue;
    client.close();
    await sleep(200 * random());
    client = await connect({ socket, store });
  }
}

/** Floods, stalls in a line, or never takes its replies. */
function misbehave(index: number): void {
  const link = createConnection(socket).on("error", () => {});
  const hint = JSON.stringify({ op: "hint", reads: paths.slice(0, 100).map((path) => ({ path })) });
  const line = [`${hint}\n{"op":"cancel"}\n`, '{"id":1,"op":"status"}\n', '{"op":"hi'][index % 3];
  const bytes = Buffer.from(line.repeat(100));
  const more = (): void => void link.write(bytes, (error) => error || index % 3 === 2 || setImmediate(more));
  more();
}

for (let index = 0; index < Number(clients); index++) void (manner === "rude" ? misbehave(index) : work(index));
setTimeout(() => console.log("begun"), 1000);
