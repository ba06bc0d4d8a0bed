import { resized } from "./columns";

/** A row of the block table. Row 0 is never used, so that 0 can mean "none". */
export type Block = number & { readonly brand: "Block" };
export const NO_BLOCK = 0 as Block;

/** A block lies inside one aligned span of this many pages, so its pages fit a 32-bit mask. */
export const BLOCK_PAGES = 32;

export enum State {
  Free,
  Missing,
  Fetching,
  /** In memory. With no charge, someone else brought it in and it is not ours to evict. */
  Resident,
}

const FIRST_ROWS = 1024;

/**
 * Every block that is hinted, held or remembered, as columns of numbers. A block is the exact run
 * of pages that was asked for, so a small file or range costs only its own pages. Runs in the
 * same span may overlap; they hash alike, so one chain holds them all.
 */
export class BlockTable {
  file = new Int32Array(FIRST_ROWS);
  firstPage = new Float64Array(FIRST_ROWS);
  pages = new Uint8Array(FIRST_ROWS);
  device = new Int32Array(FIRST_ROWS);
  state = new Uint8Array(FIRST_ROWS);
  /** Pages counted against the budget. */
  charge = new Uint8Array(FIRST_ROWS);
  /** Pages that its last fetch read from the device. The charge may be more, if some were ours from before. */
  issued = new Uint8Array(FIRST_ROWS);
  fate = new Uint8Array(FIRST_ROWS);
  /** The stream whose share holds this block while it is prefetched and unread. */
  sponsor = new Int32Array(FIRST_ROWS);
  /** The first of the block's claims in the hint index. */
  claim = new Int32Array(FIRST_ROWS);
  /** Copies out of it that are under way. */
  refCount = new Uint32Array(FIRST_ROWS);
  /** Whether its fetch is part of a sweep. */
  isSwept = new Uint8Array(FIRST_ROWS);
  /** When it last arrived or left. */
  movedAtUs = new Float64Array(FIRST_ROWS);
  /** Rows below this have been used. */
  end = 1;
  count = 0;

  private chain = new Int32Array(FIRST_ROWS);
  private buckets = new Int32Array(FIRST_ROWS);
  private freeRow = 0;

  get rows(): number {
    return this.state.length;
  }

  /** The block with exactly these pages or, failing that, one that we hold and that contains them. */
  find(file: number, firstPage: number, pages: number): Block {
    let container = NO_BLOCK;
    for (let block = this.firstInSpan(file, firstPage); block !== NO_BLOCK; block = this.nextInSpan(block)) {
      const start = this.firstPage[block];
      if (start === firstPage && this.pages[block] === pages) return block;
      const contains = start <= firstPage && start + this.pages[block] >= firstPage + pages;
      if (contains && this.charge[block] > 0) container = block;
    }
    return container;
  }

  firstInSpan(file: number, page: number): Block {
    return this.scan(this.buckets[this.bucket(file, page)], file, page);
  }

  nextInSpan(block: Block): Block {
    return this.scan(this.chain[block], this.file[block], this.firstPage[block]);
  }

  /** Adds a missing block. */
  add(file: number, firstPage: number, pages: number, device: number): Block {
    if (this.freeRow === 0 && this.end === this.rows) this.grow();
    const block = (this.freeRow === 0 ? this.end++ : this.freeRow) as Block;
    if (block === this.freeRow) this.freeRow = this.chain[block];
    this.file[block] = file;
    this.firstPage[block] = firstPage;
    this.pages[block] = pages;
    this.device[block] = device;
    this.state[block] = State.Missing;
    this.movedAtUs[block] = Number.NEGATIVE_INFINITY;
    this.link(block);
    this.count++;
    return block;
  }

  remove(block: Block): void {
    const bucket = this.bucket(this.file[block], this.firstPage[block]);
    let before = this.buckets[bucket];
    if (before === block) this.buckets[bucket] = this.chain[block];
    else {
      while (this.chain[before] !== block) before = this.chain[before];
      this.chain[before] = this.chain[block];
    }
    this.state[block] = State.Free;
    this.chain[block] = this.freeRow;
    this.freeRow = block;
    this.count--;
  }

  private scan(from: number, file: number, page: number): Block {
    const span = Math.floor(page / BLOCK_PAGES);
    let block = from;
    while (block !== 0 && (this.file[block] !== file || Math.floor(this.firstPage[block] / BLOCK_PAGES) !== span)) {
      block = this.chain[block];
    }
    return block as Block;
  }

  private bucket(file: number, page: number): number {
    const mixed = Math.imul(Math.imul(file, 0x85ebca6b) + ((page / BLOCK_PAGES) | 0), 0x9e3779b1);
    return mixed >>> (Math.clz32(this.buckets.length) + 1);
  }

  private link(block: number): void {
    const bucket = this.bucket(this.file[block], this.firstPage[block]);
    this.chain[block] = this.buckets[bucket];
    this.buckets[bucket] = block;
  }

  private grow(): void {
    const rows = this.rows * 2;
    this.file = resized(this.file, rows);
    this.firstPage = resized(this.firstPage, rows);
    this.pages = resized(this.pages, rows);
    this.device = resized(this.device, rows);
    this.state = resized(this.state, rows);
    this.charge = resized(this.charge, rows);
    this.issued = resized(this.issued, rows);
    this.fate = resized(this.fate, rows);
    this.sponsor = resized(this.sponsor, rows);
    this.claim = resized(this.claim, rows);
    this.refCount = resized(this.refCount, rows);
    this.isSwept = resized(this.isSwept, rows);
    this.movedAtUs = resized(this.movedAtUs, rows);
    this.chain = new Int32Array(rows);
    this.buckets = new Int32Array(rows);
    for (let block = 1; block < this.end; block++) this.link(block);
  }
}
