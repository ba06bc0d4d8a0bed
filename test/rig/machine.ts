import { NO_BLOCK, State } from "../../src/cache/block-table";
import { CacheManager } from "../../src/cache/manager";
import { createPolicy } from "../../src/cache/policies/create";

export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

/** The real manager on a virtual clock. A device serves `channels` requests at once, each in `latencyUs`. */
export class Machine {
  nowUs = 0;
  stallUs = 0;
  fetched = [];
  evicted = [];
  held = new Set();
  completions = [];

  constructor({
    capacity,
    policy = "tiptoe",
    devices = [{ latencyUs: 1000, channels: 8 }],
    deviceOf = () => 0,
    pagesOf = () => 1,
  }) {
    Object.assign(this, { deviceOf, pagesOf });
    this.disks = devices.map((device) => ({ ...device, freeAtUs: new Array(device.channels).fill(0) }));
    this.manager = new CacheManager({
      capacityPages: capacity,
      maxBlocks: capacity,
      clock: () => this.nowUs,
      policy: (cache) => createPolicy(policy, cache),
      store: () => ({ fetch: (b) => this.fetch(b), evict: (b) => this.evict(b), forget() {}, submit() {} }),
    });
    for (const _ of devices) this.manager.addDevice();
  }

  block(file) {
    const { blocks } = this.manager;
    const found = blocks.find(file, 0, this.pagesOf(file));
    return found === NO_BLOCK ? blocks.add(file, 0, this.pagesOf(file), this.deviceOf(file)) : found;
  }

  stream(files = [], { user = 0, probability = 1 } = {}) {
    const stream = this.manager.openStream(user);
    this.hint(stream, files, probability);
    return stream;
  }

  hint(stream, files, probability = 1) {
    for (const file of files) this.manager.hint(stream, this.block(file), probability);
    this.manager.dispatch();
  }

  /** Reads each file through the cache, waiting for it if need be, and then computes. */
  read(stream, files, appUs = 100) {
    for (const file of files) {
      const startedUs = this.nowUs;
      while (!this.manager.demand(stream, this.block(file))) this.completeOne();
      const block = this.manager.blocks.find(file, 0, this.pagesOf(file));
      this.manager.dispatch();
      while (this.manager.blocks.state[block] === State.Fetching) this.completeOne();
      this.stallUs += this.nowUs - startedUs;
      this.wait(appUs);
    }
  }

  wait(us) {
    const untilUs = this.nowUs + us;
    while (this.completions[0]?.atUs <= untilUs) this.completeOne();
    this.nowUs = untilUs;
    this.manager.settle();
    this.manager.dispatch();
  }

  completeOne() {
    const { block, atUs, disk } = this.completions.shift();
    const { blocks, devices } = this.manager;
    this.nowUs = atUs;
    devices[blocks.device[block]].observe({ latencyUs: disk.latencyUs, driverUs: 10, hitUs: 20 });
    this.manager.fetched(block, blocks.pages[block]);
    this.manager.dispatch();
  }

  fetch(block) {
    const { file, device } = this.manager.blocks;
    if (this.held.has(file[block])) throw new Error(`fetched ${file[block]} twice`);
    if (this.fetched.length > 200_000) throw new Error("the cache is thrashing");
    const disk = this.disks[device[block]];
    const channel = disk.freeAtUs.indexOf(Math.min(...disk.freeAtUs));
    const atUs = Math.max(this.nowUs, disk.freeAtUs[channel]) + disk.latencyUs;
    disk.freeAtUs[channel] = atUs;
    this.completions.splice(this.completions.findLastIndex((other) => other.atUs <= atUs) + 1, 0, {
      block,
      atUs,
      disk,
    });
    this.fetched.push(file[block]);
    this.held.add(file[block]);
  }

  evict(block) {
    const file = this.manager.blocks.file[block];
    if (!this.held.delete(file)) throw new Error(`evicted ${file}, which the cache did not fetch`);
    this.evicted.push(file);
  }
}
