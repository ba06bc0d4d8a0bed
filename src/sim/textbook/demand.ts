import type { DiskRequest } from "../machine/disk";
import type { Contender, Machine } from "../machine/machine";
import { NONE } from "../trace/trace";
import { Buffers, type CacheSetup, Presence } from "./buffers";
import { Future } from "./future";
import { GreatestFirst, LeastRecent, type Order } from "./order";

/** Fetches on a miss, and with one-block lookahead K + 2 after K and K + 1 (Cao 1995, 4.1). */
export class Demand implements Contender {
  readonly isSerial: boolean;
  private readonly future: Future | undefined;
  private readonly order: Order;
  private readonly buffers: Buffers;
  private readonly lastBlockOf: Int32Array;

  constructor(
    private readonly machine: Machine,
    setup: CacheSetup,
    replacement: "lru" | "opt",
    private readonly looksAhead: boolean,
  ) {
    const { trace } = machine;
    // Lookahead also fetches blocks that the trace never names: one at most after each that it does.
    const blocks = trace.bytes.length * (looksAhead ? 2 : 1);
    this.isSerial = replacement === "opt";
    this.future = replacement === "opt" ? new Future(trace.block, blocks) : undefined;
    this.order = this.future === undefined ? new LeastRecent() : new GreatestFirst(this.future.nextOf);
    this.buffers = new Buffers(machine, setup, blocks, this.order);
    this.lastBlockOf = new Int32Array(trace.processes.length).fill(NONE);
  }

  reference(at: number): boolean {
    const block = this.machine.trace.block[at];
    const presence = this.buffers.presence[block];
    if (presence === Presence.Absent) this.fetch(block, true, NONE);
    if (presence !== Presence.Cached) return false;
    this.future?.pass(at);
    this.order.renew(block);
    if (this.looksAhead) this.lookAhead(this.machine.trace.process[at], block);
    return true;
  }

  arrived({ block }: DiskRequest): void {
    this.buffers.arrived(block);
  }

  dispatch(): void {}

  private lookAhead(process: number, block: number): void {
    const { following, names } = this.machine.trace;
    const before = this.lastBlockOf[process];
    this.lastBlockOf[process] = block;
    const isUnnamed = following[block] === NONE;
    if (before === NONE || following[before] !== block || (isUnnamed && names.length > 0)) return;
    const next = isUnnamed ? following.length + block : following[block];
    if (this.buffers.presence[next] !== Presence.Absent) return;
    // The block that is being read cannot be the victim.
    this.order.remove(block);
    this.fetch(next, false, isUnnamed ? block : NONE);
    this.order.add(block);
  }

  private fetch(block: number, urgent: boolean, after: number): void {
    const victim = this.buffers.free > 0 ? NONE : this.order.victim;
    if (this.buffers.free > 0 || victim !== NONE) this.buffers.fetch(block, victim, urgent, after);
  }
}
