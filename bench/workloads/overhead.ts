import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { PREFETCHD } from "../command";
import { Daemon } from "../daemon";
import { interleave, report, type Workload } from "../measure";
import { timed } from "../shell";

/**
 * It starts in a folder that the daemon watches, since elsewhere `run` sets up an observer of its own.
 * Should it do so even here, `--watch` keeps that to the benchmark's file systems.
 */
const RUN = 'cd "$MOUNTS"; exec "$PREFETCHD" run --socket "$SOCKET" --watch "$MOUNTS"';

/** What a command pays for being started through `run` when a daemon is up, and what `status` takes. */
export const overhead: Workload = {
  async run(bench): Promise<void> {
    const { mounts } = bench.disks;
    const list = join(mounts, "list");
    writeFileSync(list, `${list}\n`);
    const daemon = await Daemon.start(bench);
    const env = { PREFETCHD, SOCKET: daemon.socket, MOUNTS: mounts, LIST: list, NODE: process.execPath };
    const ms = await interleave("Starting a command, with a daemon up", 5 * bench.rounds, {
      true: () => timed("exec /bin/true", env),
      "run -- true": () => timed(`${RUN} -- /bin/true`, env),
      "run --files -- true": () => timed(`${RUN} --files "$LIST" -- /bin/true`, env),
      "an empty Node script": () => timed('unset NODE_EXTRA_CA_CERTS; exec "$NODE" -e 0', env),
      status: () => timed('exec "$PREFETCHD" status --socket "$SOCKET" > /dev/null', env),
    });
    report("ms added by run", ms["run -- true"] - ms.true, { atMost: 10 });
    report("ms added by run --files", ms["run --files -- true"] - ms.true, { atMost: 10 });
    const nodeMs = ms["an empty Node script"];
    report("ms that status adds to Node's start", ms.status - nodeMs, { atMost: Math.round(nodeMs / 2 + 30) });
    await daemon.stop();
  },
};
