import { findConstraint } from "../../cache/hints/constraint";
import { NOWHERE } from "../../cache/position-set";
import type { DiskRequest } from "../machine/disk";
import type { Contender, Machine } from "../machine/machine";
import { NONE } from "../trace/trace";
import { Buffers, type CacheSetup, Presence } from "./buffers";
import { Future } from "./future";
import { Missing } from "./missing";
import { GreatestFirst, LeastRecent, type Order } from "./order";

export type LookaheadRule = "aggressive" | "fixed-horizon" | "forestall" | "lru-throttled";

/** FORESTALL looks this many cache sizes ahead. */
const FORESIGHT = 2;
/** LRU-throttled keeps at most this share of the cache prefetched and unread. */
const THROTTLE_SHARE = 1 / 3;

/**
 * Fetches each disk's next missing block, knowing the whole future. All but the throttled one evict
 * the block that is needed last, and do no harm; they differ in how early they act.
 */
export class Lookahead implements Contender {
  readonly isSerial = true;
  private readonly future: Future;
  private readonly order: Order;
  private readonly buffers: Buffers;
  private readonly missing: Missing[];
  /** By disk: whether it is being sent a batch. */
  private readonly isFilling: boolean[] = [];
  private readonly isUnread: Uint8Array;
  private unread = 0;
  private cursor = 0;

  constructor(
    private readonly machine: Machine,
    private readonly setup: CacheSetup,
    private readonly rule: LookaheadRule,
  ) {
    const { block: sequence, bytes } = machine.trace;
    this.future = new Future(sequence, bytes.length);
    this.order = rule === "lru-throttled" ? new LeastRecent() : new GreatestFirst(this.future.nextOf);
    this.buffers = new Buffers(machine, setup, bytes.length, this.order);
    this.missing = machine.disks.map(() => new Missing(sequence.length));
    this.isUnread = new Uint8Array(bytes.length);
    for (let block = 0; block < bytes.length; block++) {
      if (this.buffers.presence[block] === Presence.Absent) this.noteMissing(block);
    }
  }

  reference(at: number): boolean {
    const block = this.machine.trace.block[at];
    if (this.buffers.presence[block] !== Presence.Cached) return false;
    this.future.pass(at);
    this.order.renew(block);
    this.markUnread(block, 0);
    this.cursor++;
    return true;
  }

  arrived({ block }: DiskRequest): void {
    this.buffers.arrived(block);
  }

  dispatch(): void {
    const { machine, missing, isFilling } = this;
    const { disks, model } = machine;
    for (let disk = 0; disk < disks.length; disk++) isFilling[disk] = 2 * disks[disk].outstanding < model.queueDepth;
    for (;;) {
      let chosen = NONE;
      for (let disk = 0; disk < disks.length; disk++) {
        const { first } = missing[disk];
        if (first === NOWHERE || !isFilling[disk] || disks[disk].outstanding >= model.queueDepth) continue;
        if (chosen === NONE || first < missing[chosen].first) chosen = disk;
      }
      if (chosen === NONE) return;
      isFilling[chosen] = this.fetchNext(chosen);
    }
  }

  private fetchNext(disk: number): boolean {
    const { buffers } = this;
    const position = this.missing[disk].first;
    const victim = buffers.free > 0 ? NONE : this.order.victim;
    if (buffers.free === 0 && victim === NONE) return false;
    const harms = victim !== NONE && this.future.nextOf[victim] < position && this.rule !== "lru-throttled";
    if (harms || (position > this.cursor && !this.isDue(disk, position))) return false;
    const block = this.machine.trace.block[position];
    this.missing[disk].takeFirst();
    buffers.fetch(block, victim, position === this.cursor);
    this.markUnread(block, 1);
    if (victim !== NONE) this.noteMissing(victim);
    return true;
  }

  private isDue(disk: number, position: number): boolean {
    const { machine, cursor, rule, setup } = this;
    if (rule === "aggressive") return true;
    if (rule === "lru-throttled") return this.unread < Math.floor(setup.capacity * THROTTLE_SHARE);
    if (position - cursor <= machine.disks[disk].latencyUs / machine.model.hitUs) return true;
    if (rule === "fixed-horizon") return false;
    const { outstanding, serviceUs } = machine.disks[disk];
    const pace = machine.appUs / serviceUs;
    // `findConstraint` finds a block that is late already. A margin of two accesses finds one that is about to be.
    const end = cursor + FORESIGHT * setup.capacity;
    return findConstraint(this.missing[disk].positions, cursor, outstanding + 2 * pace, pace, end) !== NOWHERE;
  }

  private noteMissing(block: number): void {
    this.markUnread(block, 0);
    this.missing[this.machine.diskOf(block)].add(this.future.nextOf[block]);
  }

  private markUnread(block: number, flag: number): void {
    this.unread += flag - this.isUnread[block];
    this.isUnread[block] = flag;
  }
}
