import { type Block, type BlockTable, State } from "./block-table";
import type { Device } from "./device";
import type { HintStream } from "./hints/stream";

/** What has come of a prefetch so far. */
export enum Fate {
  /** Not prefetched: missing, fetched on demand, or someone else's. */
  None,
  Pending,
  Used,
  /** Used, but asked for before it had arrived. */
  Late,
  /** Its hints went, or it was evicted, unread. A read while it is still held redeems it. */
  Wasted,
  /** Its hints ran out on a stream that never reports progress, so no one knows. */
  Unreported,
}

/** The books: pages charged to the budget, pages held ahead of readers, and prefetched pages by fate. */
export class Ledger {
  chargedPages = 0;
  chargedBlocks = 0;
  /** Set aside for reads whose blocks are not known yet. */
  lentPages = 0;
  aheadPages = 0;
  evictedPages = 0;
  stallSavedUs = 0;
  /** Counted when a prefetch completes, so only pages that really came from the device. */
  readonly pagesByFate = new Float64Array(Fate.Unreported + 1);
  private lastFile = -1;
  private lastEndPage = -1;

  constructor(
    private readonly blocks: BlockTable,
    private readonly sponsorOf: (block: Block) => HintStream,
  ) {}

  charge(block: Block, pages: number): void {
    const before = this.blocks.charge[block];
    this.chargedPages += pages - before;
    this.chargedBlocks += Math.sign(pages) - Math.sign(before);
    if (this.blocks.fate[block] === Fate.Pending) this.holdAhead(block, pages - before);
    this.blocks.charge[block] = pages;
  }

  /** Makes an uncharged block, or one that is pending already, pending for `stream`. */
  sponsor(block: Block, stream: HintStream): void {
    const pages = this.blocks.charge[block];
    if (pages > 0) this.holdAhead(block, -pages);
    this.blocks.sponsor[block] = stream.id;
    this.blocks.fate[block] = Fate.Pending;
    this.holdAhead(block, pages);
  }

  /** A fetch read `pages`. With those that were ours before, the block has `heldPages`. */
  arrived(block: Block, pages: number, heldPages: number): void {
    this.charge(block, pages === 0 ? 0 : Math.max(pages, heldPages));
    this.blocks.issued[block] = pages;
    this.pagesByFate[this.blocks.fate[block]] += pages;
    if (pages === 0) this.blocks.fate[block] = Fate.None;
  }

  /** Moves a prefetched block on from its present fate. */
  decide(block: Block, fate: Fate): void {
    const { charge, issued, state } = this.blocks;
    const before = this.blocks.fate[block];
    if (before === Fate.Pending) this.holdAhead(block, -charge[block]);
    if (state[block] === State.Resident) {
      this.pagesByFate[before] -= issued[block];
      this.pagesByFate[fate] += issued[block];
    }
    this.blocks.fate[block] = fate;
  }

  /** Closes the account of a resident block that is leaving memory. */
  departed(block: Block): void {
    if (this.blocks.fate[block] === Fate.Pending) this.decide(block, Fate.Wasted);
    this.charge(block, 0);
    this.blocks.fate[block] = Fate.None;
  }

  /** The kernel reads ahead inside a file, so the next block of one would not have cost a round trip. */
  creditStall(block: Block, { latencyUs, serviceUs }: Device): void {
    const { file, firstPage, pages } = this.blocks;
    const sequential = file[block] === this.lastFile && firstPage[block] === this.lastEndPage;
    this.stallSavedUs += sequential ? serviceUs : latencyUs;
    this.lastFile = file[block];
    this.lastEndPage = firstPage[block] + pages[block];
  }

  isUnread(block: Block): boolean {
    const fate = this.blocks.fate[block];
    return fate === Fate.Pending || fate === Fate.Wasted || fate === Fate.Unreported;
  }

  private holdAhead(block: Block, pages: number): void {
    this.aheadPages += pages;
    this.sponsorOf(block).aheadPages += pages;
  }
}
