import { constants } from "node:os";
import { pack } from "../../src/kernel/packing";
import { FileEvent } from "../../src/kernel/records";

/** As in native/observe/observer.cc. */
const DRAIN_MS = 2;

export const credentialsOf = (uid) => ({ uid, gid: uid, groups: [] });

/** The fake kernel's processes, as /proc and the addon's observer show them. */
export class ProcessTable {
  alive = new Map();
  /** A pid for each pidfd that the observer holds. */
  tracked = [];
  isMuted = false;
  events = [];
  lastPid = 100;

  /** `kinds` is the product's `FileEventKind`, whose module can be loaded only once the addon has been replaced. */
  kinds = undefined;

  fork(parent, uid) {
    const pid = ++this.lastPid;
    const process = { pid, parent: parent?.pid ?? 1, uid, invocation: parent?.invocation, deviceBytes: 0 };
    this.alive.set(pid, process);
    return process;
  }

  /** The kernel reports the executable before /proc shows it. */
  exec(process, executable) {
    this.report("Execute", process.pid, executable);
    process.invocation = { executable, words: [executable], directory: "/" };
  }

  exit({ pid }) {
    this.alive.delete(pid);
    this.drainSoon();
  }

  report(kind, pid, path = "") {
    if (this.onBatch === undefined || (this.isMuted && kind === "Open")) return;
    this.events.push([this.kinds[kind], pid, path]);
    this.drainSoon();
  }

  drainSoon() {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.deliver();
    }, DRAIN_MS);
  }

  /** Exits come last, so that none overtakes its process's opens. */
  deliver() {
    const exits = this.tracked.filter((pid) => !this.alive.has(pid)).map((pid) => [this.kinds.Exit, pid, ""]);
    this.tracked = this.tracked.filter((pid) => this.alive.has(pid));
    const events = [...this.events.splice(0), ...exits];
    if (events.length === 0) return;
    const numbers = Float64Array.from(events.flatMap(([kind, pid]) => pack(FileEvent, { kind, pid })));
    this.onBatch?.(numbers, events.map(([, , path]) => `${path}\0`).join(""));
  }

  steer(action, argument) {
    if (action === "mute") this.isMuted = argument;
    if (action === "stop") Object.assign(this, { onBatch: undefined, tracked: [], events: [] });
    if (action === "untrack") this.tracked = this.tracked.filter((pid) => pid !== argument);
    if (action !== "track") return 0;
    if (!this.alive.has(argument)) return constants.errno.ESRCH;
    this.tracked.push(argument);
    return 0;
  }

  /** In place of src/kernel/processes.ts. */
  get proc() {
    return {
      readOwner: (pid, process = this.alive.get(pid)) =>
        process && { parent: process.parent, credentials: credentialsOf(process.uid) },
      readEffectiveUid: (pid) => this.alive.get(pid)?.uid,
      mayBeSetuid: () => false,
      readDeviceBytes: (pid) => this.alive.get(pid)?.deviceBytes ?? Number.NaN,
      readInvocation: (pid) => this.alive.get(pid)?.invocation,
    };
  }
}
