import { BOUNDS } from "../protocol/limits";
import type { BytePath } from "../protocol/paths";
import { mountPointOf } from "./mounts";

/** Starts a task, which calls `done` when it ends. */
type Work = (done: () => void) => void;

const JAMMED_AFTER_MS = 10_000;

const gatesByUser = new Map<number, Map<string, Gate>>();

/**
 * One user's work of one kind on one mount. A mount that hangs keeps the threads that it has been
 * given, so the rest of its work waits here and the pool stays free for other mounts.
 */
export class Gate {
  running = 0;
  private readonly waiting: Work[] = [];
  private heardAtMs = 0;

  constructor(
    readonly mountPoint: BytePath,
    private readonly key: string,
    private readonly siblings: Map<string, Gate>,
  ) {}

  /** How long work has been out with nothing coming back. */
  get silentMs(): number {
    return this.running === 0 ? 0 : performance.now() - this.heardAtMs;
  }

  /** More work would only pile up. */
  get isJammed(): boolean {
    return this.waiting.length > 0 && this.silentMs > JAMMED_AFTER_MS;
  }

  pass(work: Work): void {
    this.siblings.set(this.key, this);
    this.waiting.push(work);
    this.admit();
  }

  private admit(): void {
    while (this.waiting.length > 0 && this.running < BOUNDS.tasksPerMount) {
      if (sumRunning(this.siblings.values()) >= BOUNDS.tasksPerUser) return;
      if (this.running === 0) this.heardAtMs = performance.now();
      (this.waiting.shift() as Work)(() => this.finished());
      this.running++;
    }
    if (this.running === 0) this.siblings.delete(this.key);
  }

  private finished(): void {
    this.running--;
    this.heardAtMs = performance.now();
    for (const gate of this.siblings.values()) gate.admit();
  }
}

export function gateFor(purpose: string, uid: number, path: BytePath): Gate {
  const gates = gatesByUser.get(uid) ?? new Map<string, Gate>();
  gatesByUser.set(uid, gates);
  const mountPoint = mountPointOf(path);
  const key = purpose + mountPoint;
  return gates.get(key) ?? new Gate(mountPoint, key, gates);
}

export function tasksOn(mountPoint: BytePath): number {
  const gates = [...gatesByUser.values()].flatMap((ofUser) => [...ofUser.values()]);
  return sumRunning(gates.filter((gate) => gate.mountPoint === mountPoint));
}

function sumRunning(gates: Iterable<Gate>): number {
  let sum = 0;
  for (const { running } of gates) sum += running;
  return sum;
}
