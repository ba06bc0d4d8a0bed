import { discardFrames, mapSlab, PAGE_BYTES } from "../kernel/addon";
import { causeOf, PrefetchdError } from "../protocol/errors";
import { TRIM_BYTES } from "./tuning";

const CHUNK_FRAMES = 2 ** 30 / PAGE_BYTES;

interface FreeList {
  first: number;
  count: number;
}

/**
 * Page-sized frames, so that a small file costs only its pages and no size class is stranded. A
 * block's frames form a chain. Chains are freed and reused whole, so most stay contiguous.
 */
export class Slab {
  frames = Number.POSITIVE_INFINITY;
  usedFrames = 0;
  private links: Int32Array = new Int32Array(0);
  private chunks: Buffer[] = [];
  /** Free frames that take up memory, and those that do not. */
  private readonly warm: FreeList = { first: 0, count: 0 };
  private readonly cold: FreeList = { first: 0, count: 0 };
  private neverUsed = 0;

  /** It cannot grow, so it takes the addresses for `wanted` frames, or failing that for `needed`. */
  map(needed: number, wanted: number): void {
    try {
      const [links, ...chunks] = mapSlab(Math.max(needed, wanted), CHUNK_FRAMES);
      this.frames = Math.max(needed, wanted);
      this.links = new Int32Array(links);
      this.chunks = chunks.map((chunk) => Buffer.from(chunk));
    } catch (error) {
      if (wanted > needed) this.map(needed, needed);
      else throw new PrefetchdError("failed", `cannot reserve memory for the private store: ${causeOf(error)}`);
    }
  }

  /** Returns the chain's first frame. The budget guarantees that there are enough. */
  take(count: number): number {
    if (this.usedFrames + count > this.frames) throw new Error("the slab is overdrawn");
    this.usedFrames += count;
    const first = this.takeOne();
    for (let frame = first, left = count - 1; left > 0; left--) {
      const next = this.takeOne();
      this.links[frame] = next;
      frame = next;
    }
    return first;
  }

  give(first: number, count: number): void {
    let last = first;
    for (let left = count - 1; left > 0; left--) last = this.links[last];
    this.links[last] = this.warm.first;
    this.warm.first = first;
    this.warm.count += count;
    this.usedFrames -= count;
  }

  copy(first: number, skipBytes: number, length: number, target: Buffer, at: number): void {
    const { links } = this;
    let frame = first;
    let skip = skipBytes;
    for (; skip >= PAGE_BYTES; skip -= PAGE_BYTES) frame = links[frame];
    for (let done = 0; done < length; skip = 0) {
      const chunk = this.chunks[Math.floor(frame / CHUNK_FRAMES)];
      const start = (frame % CHUNK_FRAMES) * PAGE_BYTES + skip;
      let bytes = PAGE_BYTES - skip;
      for (; done + bytes < length && links[frame] === frame + 1 && start + bytes < chunk.length; frame++) {
        bytes += PAGE_BYTES;
      }
      done += chunk.copy(target, at + done, start, start + Math.min(bytes, length - done));
      frame = links[frame];
    }
  }

  /** Leaves about `mostWarm` free frames in memory, at most. */
  trim(mostWarm: number): void {
    if (this.warm.count < mostWarm + TRIM_BYTES / PAGE_BYTES) return;
    const runs: number[] = [];
    while (this.warm.count > mostWarm) {
      const frame = this.pop(this.warm);
      if (runs.length > 0 && runs[runs.length - 2] + runs[runs.length - 1] === frame) runs[runs.length - 1]++;
      else runs.push(frame, 1);
    }
    for (let at = 0; at < runs.length; at += 2) {
      for (let frame = runs[at] + runs[at + 1] - 1; frame >= runs[at]; frame--) {
        this.links[frame] = this.cold.first;
        this.cold.first = frame;
        this.cold.count++;
      }
    }
    discardFrames(runs);
  }

  private takeOne(): number {
    if (this.warm.count > 0) return this.pop(this.warm);
    return this.cold.count > 0 ? this.pop(this.cold) : this.neverUsed++;
  }

  private pop(list: FreeList): number {
    const frame = list.first;
    list.first = this.links[frame];
    list.count--;
    return frame;
  }
}
