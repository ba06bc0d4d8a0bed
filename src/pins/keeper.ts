// Each locked file takes one mapping, and a process may have only 65,530 (vm.max_map_count), some of which Node needs. So
// locks beyond a share of that are held by child processes, the keepers. Run as a program, this file is one.
import { type ChildProcess, fork } from "node:child_process";
import type { Credentials } from "../kernel/addon";
import { type Lock, lock, unlock } from "../kernel/locks";

export type Ranges = Parameters<typeof lock>[0];
type Order = { ranges: Ranges; credentials: Credentials } | { locks: readonly Lock[] };
type Results = (Lock | number)[];

export class Keeper {
  hasEnded = false;
  private readonly child: ChildProcess;
  private readonly waiting = new Map<number, (results: Results | undefined) => void>();
  private lastId = 0;

  constructor() {
    this.child = fork(__filename, { stdio: "ignore", cwd: "/", serialization: "advanced", execArgv: [] });
    this.child.on("message", ({ id, results }: { id: number; results: Results }) => this.answer(id, results));
    for (const event of ["error", "disconnect"]) this.child.on(event, () => this.end());
    this.child.unref();
  }

  /** Resolves to nothing if the keeper has ended. */
  ask(order: Order): Promise<Results | undefined> {
    if (this.hasEnded) return Promise.resolve(undefined);
    this.child.send({ id: ++this.lastId, ...order });
    return new Promise((done) => this.waiting.set(this.lastId, done));
  }

  end(): void {
    this.hasEnded = true;
    this.child.kill("SIGKILL");
    for (const id of this.waiting.keys()) this.answer(id, undefined);
  }

  private answer(id: number, results: Results | undefined): void {
    this.waiting.get(id)?.(results);
    this.waiting.delete(id);
  }
}

if (require.main === module) {
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ id, ...order }: Order & { id: number }) => {
    const results =
      "locks" in order ? await unlock(order.locks).then(() => []) : await lock(order.ranges, order.credentials);
    process.send?.({ id, results });
  });
}
