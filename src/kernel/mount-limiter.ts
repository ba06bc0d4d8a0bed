import type { BytePath } from "../protocol/paths";
import { mountPointOf } from "./mounts";
import { JAMMED_AFTER_MS, MAX_TASKS } from "./tuning";

/** Starts a task, which calls `done` when it ends. */
type Work = (done: () => void) => void;

const limitersByUser = new Map<number, Map<string, MountLimiter>>();

/**
 * One user's work of one kind on one mount. A mount that hangs keeps the threads that it has been
 * given, so the rest of its work waits here and the pool stays free for other mounts.
 */
export class MountLimiter {
  running = 0;
  private readonly waiting: Work[] = [];
  private heardAtMs = 0;

  constructor(
    readonly mountPoint: BytePath,
    private readonly key: string,
    private readonly siblings: Map<string, MountLimiter>,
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
    while (this.waiting.length > 0 && this.running < MAX_TASKS.perMount) {
      if (sumRunning(this.siblings.values()) >= MAX_TASKS.perUser) return;
      if (this.running === 0) this.heardAtMs = performance.now();
      (this.waiting.shift() as Work)(() => this.finished());
      this.running++;
    }
    if (this.running === 0) this.siblings.delete(this.key);
  }

  private finished(): void {
    this.running--;
    this.heardAtMs = performance.now();
    for (const limiter of this.siblings.values()) limiter.admit();
  }
}

export function limiterFor(purpose: string, uid: number, path: BytePath): MountLimiter {
  const limiters = limitersByUser.get(uid) ?? new Map<string, MountLimiter>();
  limitersByUser.set(uid, limiters);
  const mountPoint = mountPointOf(path);
  const key = purpose + mountPoint;
  return limiters.get(key) ?? new MountLimiter(mountPoint, key, limiters);
}

export function tasksOn(mountPoint: BytePath): number {
  const limiters = [...limitersByUser.values()].flatMap((ofUser) => [...ofUser.values()]);
  return sumRunning(limiters.filter((limiter) => limiter.mountPoint === mountPoint));
}

function sumRunning(limiters: Iterable<MountLimiter>): number {
  let sum = 0;
  for (const { running } of limiters) sum += running;
  return sum;
}
