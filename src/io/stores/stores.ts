import { constants } from "node:os";
import { type Block, NO_BLOCK } from "../../cache/block-table";
import { countBits, resized } from "../../cache/columns";
import type { CacheManager } from "../../cache/manager";
import type { BlockStore } from "../../cache/ports";
import { Disk } from "./disk";
import { FileTable, type KnownFile } from "./file-table";
import { PrivateStore } from "./private-store";
import { SharedStore } from "./shared-store";
import type { Store } from "./store";

const TIMING_WIDTH = 4;
/** Of the budget, so that a device that hangs leaves room for the others. */
const IN_FLIGHT_SHARE = 1 / 3;
const OUTCOME_WIDTH = 5;

/** Both stores, as the one that the manager sees. They share its budget, the files' table and the devices' queues. */
export class Stores implements BlockStore {
  readonly files = new FileTable();
  /** By the manager's device id. */
  readonly disks: Disk[] = [];
  readonly shared = new SharedStore();
  readonly private: PrivateStore;
  failedReads = 0;

  private readonly diskByNumber = new Map<number, Disk>();
  private readonly waiters = new Map<Block, (() => void)[]>();
  private position = new Float64Array(0);

  constructor(
    private readonly manager: CacheManager,
    private readonly onCompletion: () => void,
  ) {
    this.private = new PrivateStore(manager.blocks);
  }

  /** The block for an extent, added to the table if it is new. */
  blockFor(file: KnownFile, deviceNumber: number, firstPage: number, pages: number, position: number): Block {
    const { blocks } = this.manager;
    let block = blocks.find(file.id, firstPage, pages);
    if (block === NO_BLOCK) {
      block = blocks.add(file.id, firstPage, pages, this.diskFor(deviceNumber).device.id);
      this.files.addBlock(file, block, firstPage, pages);
      if (block >= this.position.length) this.position = resized(this.position, blocks.rows);
      this.position[block] = 0;
    }
    if (position > 0) this.position[block] = position;
    return block;
  }

  /** `waiter` runs when the block's fetch ends, well or not, before anything can evict it. */
  whenFetched(block: Block, waiter: () => void): void {
    const others = this.waiters.get(block);
    if (others === undefined) this.waiters.set(block, [waiter]);
    else others.push(waiter);
  }

  fetch(block: Block, urgent: boolean): void {
    const { device, firstPage, pages } = this.manager.blocks;
    const file = this.fileOf(block);
    const row = [block, file.identity, firstPage[block], pages[block], this.position[block]];
    const store: Store = this[file.store];
    const disk = this.disks[device[block]];
    store.prepare(block, row);
    if (store === this.private || disk.keepsPages) disk.fetch(store.operation, urgent, file, row);
    else
      setImmediate(() =>
        this.completed(disk.device.id, Float64Array.of(0, 0, 0, -1, block, constants.errno.EAGAIN, 0, 0, 0)),
      );
  }

  evict(block: Block): void {
    const { device, firstPage } = this.manager.blocks;
    const file = this.fileOf(block);
    const store: Store = this[file.store];
    store.evict(block, file, firstPage[block], this.disks[device[block]]);
  }

  formerPages(block: Block): number {
    return this.shared.ownedPages(block);
  }

  forget(block: Block): void {
    this.shared.forget(block);
    this.files.removeBlock(this.fileOf(block), block);
  }

  submit(): void {
    const { capacityPages, ledger } = this.manager;
    this.private.trim(Math.max(0, capacityPages - ledger.chargedPages));
    for (const disk of this.disks) {
      disk.device.limitPages(IN_FLIGHT_SHARE * capacityPages);
      disk.submit();
    }
  }

  private fileOf(block: Block): KnownFile {
    return this.files.get(this.manager.blocks.file[block]);
  }

  private diskFor(deviceNumber: number): Disk {
    let disk = this.diskByNumber.get(deviceNumber);
    if (disk === undefined) {
      const device = this.manager.addDevice();
      device.limitPages(IN_FLIGHT_SHARE * this.manager.capacityPages);
      disk = new Disk(device, deviceNumber, (numbers) => this.completed(device.id, numbers));
      this.disks[device.id] = disk;
      this.diskByNumber.set(deviceNumber, disk);
    }
    return disk;
  }

  private completed(deviceId: number, numbers: Float64Array): void {
    const [latencyUs, cpuUs, hitUs, vanished] = numbers;
    if (vanished >= 0) this.disks[deviceId].checked(vanished === 0);
    const rows = (numbers.length - TIMING_WIDTH) / OUTCOME_WIDTH;
    this.manager.devices[deviceId].observe({ latencyUs, driverUs: cpuUs / rows, hitUs });
    for (let at = TIMING_WIDTH; at < numbers.length; at += OUTCOME_WIDTH) {
      const block = numbers[at] as Block;
      const errno = numbers[at + 1];
      if (errno !== 0 && errno !== constants.errno.EAGAIN) this.failedReads++;
      const store: Store = this[this.fileOf(block).store];
      store.arrived(block, errno === 0, numbers[at + 4], numbers[at + 3]);
      if (this.waiters.size > 0) this.tellWaiters(block);
      const pages = errno === 0 ? countBits(numbers[at + 2] | 0) : 0;
      this.manager.fetched(block, pages, errno === 0 ? this.formerPages(block) : 0);
    }
    this.onCompletion();
  }

  private tellWaiters(block: Block): void {
    for (const waiter of this.waiters.get(block) ?? []) waiter();
    this.waiters.delete(block);
  }
}
