import { type Block, NO_BLOCK } from "../cache/block-table";
import { countBits, resized } from "../cache/columns";
import type { CacheManager } from "../cache/manager";
import type { BlockStore } from "../cache/ports";
import { Disk } from "./disk";
import { FileTable, type KnownFile } from "./file-table";

const TIMING_WIDTH = 3;
const OUTCOME_WIDTH = 5;

/**
 * The store whose bytes live in the kernel's page cache. It remembers which pages of each block
 * were absent when it fetched them, and evicting drops those pages and no others.
 */
export class SharedStore implements BlockStore {
  readonly files = new FileTable();
  /** By the manager's device id. */
  readonly disks: Disk[] = [];
  failedReads = 0;

  private readonly diskByNumber = new Map<number, Disk>();
  private position = new Float64Array(0);
  private ownedMask = new Uint32Array(0);
  private version = new Float64Array(0);

  constructor(
    private readonly manager: CacheManager,
    private readonly onCompletion: () => void,
  ) {}

  /** The block for an extent, added to the table if it is new. */
  blockFor(file: KnownFile, deviceNumber: number, firstPage: number, pages: number, position: number): Block {
    const { blocks } = this.manager;
    let block = blocks.find(file.id, firstPage, pages);
    if (block === NO_BLOCK) {
      block = blocks.add(file.id, firstPage, pages, this.diskFor(deviceNumber).device.id);
      this.files.addBlock(file, firstPage, pages);
      if (block >= this.position.length) this.grow(blocks.rows);
      this.position[block] = 0;
    }
    if (position > 0) this.position[block] = position;
    return block;
  }

  fetch(block: Block): void {
    const { file, device, firstPage, pages } = this.manager.blocks;
    const { credentials, path, identity } = this.files.get(file[block]);
    const row = [block, identity, firstPage[block], pages[block], this.position[block]];
    this.disks[device[block]].fetch(credentials, path, row);
  }

  evict(block: Block): void {
    const { file, device, firstPage } = this.manager.blocks;
    const { credentials, path, identity } = this.files.get(file[block]);
    const row = [identity, this.version[block], firstPage[block], this.ownedMask[block]];
    this.disks[device[block]].drop(credentials, path, row);
  }

  forget(block: Block): void {
    this.files.removeBlock(this.files.get(this.manager.blocks.file[block]));
  }

  submit(): void {
    for (const disk of this.disks) disk.submit();
  }

  private diskFor(deviceNumber: number): Disk {
    let disk = this.diskByNumber.get(deviceNumber);
    if (disk === undefined) {
      const device = this.manager.addDevice();
      disk = new Disk(device, deviceNumber, (numbers) => this.completed(device.id, numbers));
      this.disks[device.id] = disk;
      this.diskByNumber.set(deviceNumber, disk);
    }
    return disk;
  }

  private completed(deviceId: number, numbers: Float64Array): void {
    const [latencyUs, cpuUs, hitUs] = numbers;
    const rows = (numbers.length - TIMING_WIDTH) / OUTCOME_WIDTH;
    this.manager.devices[deviceId].observe({ latencyUs, driverUs: cpuUs / rows, hitUs });
    for (let at = TIMING_WIDTH; at < numbers.length; at += OUTCOME_WIDTH) {
      const block = numbers[at] as Block;
      const failed = numbers[at + 1] !== 0;
      if (failed) this.failedReads++;
      this.ownedMask[block] = numbers[at + 3];
      this.version[block] = numbers[at + 4];
      this.manager.fetched(block, failed ? 0 : countBits(numbers[at + 2] | 0));
    }
    this.onCompletion();
  }

  private grow(rows: number): void {
    this.position = resized(this.position, rows);
    this.ownedMask = resized(this.ownedMask, rows);
    this.version = resized(this.version, rows);
  }
}
