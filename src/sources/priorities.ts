import type { Block } from "../cache/block-table";
import { PAGE_BYTES } from "../io/addon";
import { fileError, type Inspected, inspect } from "../io/serve";
import type { KnownFile } from "../io/stores/file-table";
import type { PolicyRequest, PriorityRequest } from "../protocol/control";
import { PrefetchdError } from "../protocol/errors";
import type { Range } from "../protocol/fields";
import { LIMITS } from "../protocol/limits";
import type { Feed } from "./feed";
import type { Usage } from "./usage";

/** Answers one client's `priority` and `policy` requests. What it sets lasts as long as its stream. */
export class Priorities {
  private charged = 0;

  constructor(
    private readonly feed: Feed,
    private readonly usage: Usage,
  ) {}

  async priority({ path, ranges, priority }: PriorityRequest): Promise<object> {
    const { context, peer, storeName, stream } = this.feed;
    const found = await new Promise<Inspected>((done) =>
      inspect([{ path, offset: 0, length: 0, probability: 1 }], peer.credentials, false, ([one]) => done(one)),
    );
    if (found.errno !== 0) throw fileError(found.errno);
    if (!this.feed.connected) return {};
    const { files } = context.store;
    const file = files.opened(storeName, found.identity, found.sizeBytes, path, peer.credentials);
    files.retain(file);
    try {
      if (ranges !== undefined) return this.temporary(file, ranges, priority);
      if (priority !== undefined) this.set(file, priority);
      return { priority: stream.owner.priorityOf(file.id) };
    } finally {
      files.release(file);
    }
  }

  policy({ priority, policy }: PolicyRequest): object {
    const { mruPriorities } = this.feed.stream.owner;
    if (policy === "lru" && mruPriorities.delete(priority)) this.charge(-1);
    if (policy === "mru" && !mruPriorities.has(priority)) {
      this.charge(1);
      mruPriorities.add(priority);
    }
    return { priority, policy: mruPriorities.has(priority) ? "mru" : "lru" };
  }

  close(): void {
    const { files } = this.feed.context.store;
    const { filePriorities } = this.feed.stream.owner;
    for (const id of filePriorities.keys()) files.release(files.get(id));
    filePriorities.clear();
    this.charge(-this.charged);
  }

  private set(file: KnownFile, priority: number): void {
    const { manager, store } = this.feed.context;
    const { owner } = this.feed.stream;
    if (priority !== 0 && !owner.filePriorities.has(file.id)) {
      this.charge(1);
      store.files.retain(file);
    }
    if (priority !== 0) owner.filePriorities.set(file.id, priority);
    else if (owner.filePriorities.delete(file.id)) {
      this.charge(-1);
      store.files.release(file);
    }
    for (const block of store.files.blocksOf(file)) manager.pools.prioritise(owner, block, priority);
  }

  /** Replies with each cached stretch that the ranges touch, and its priority. */
  private temporary(file: KnownFile, ranges: Range[], priority: number | undefined): object {
    const { blocks, pools } = this.feed.context.manager;
    const { owner } = this.feed.stream;
    const touched = new Set(ranges.flatMap((range) => this.heldUnder(file, range)));
    const cached: [offset: number, length: number, priority: number][] = [];
    for (const block of [...touched].sort((a, b) => blocks.firstPage[a] - blocks.firstPage[b])) {
      if (priority !== undefined) pools.prioritise(owner, block, priority);
      const offset = blocks.firstPage[block] * PAGE_BYTES;
      const length = Math.min(blocks.pages[block] * PAGE_BYTES, file.sizeBytes - offset);
      const now = pools.priorityOf(owner, block);
      const last = cached.at(-1);
      if (last !== undefined && last[0] + last[1] === offset && last[2] === now) last[1] += length;
      else if (length > 0) cached.push([offset, length, now]);
    }
    return { ranges: cached };
  }

  private heldUnder(file: KnownFile, [offset, length]: Range): Block[] {
    const { blocks } = this.feed.context.manager;
    return this.feed.accesses.blocksTouching(file, offset, length).filter((block) => blocks.charge[block] > 0);
  }

  private charge(count: number): void {
    if (count > 0 && this.usage.priorities >= LIMITS.prioritiesPerUser) {
      throw new PrefetchdError("over_limit", `a user may set ${LIMITS.prioritiesPerUser} priorities and policies`);
    }
    this.charged += count;
    this.usage.priorities += count;
  }
}
