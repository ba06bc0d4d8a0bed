import { BLOCK_PAGES, type Block, NO_BLOCK, State } from "../cache/block-table";
import { NO_CLAIM } from "../cache/hints/hint-index";
import type { HintStream } from "../cache/hints/stream";
import type { CacheManager } from "../cache/manager";

/** The next stretch of a read: up to `end`, in `block`, or in none that is hinted or held. */
export interface Stretch {
  block: Block;
  end: number;
}

/** Blocks may overlap. Of those that have `page`, this takes the one hinted soonest, or else the held one that reaches furthest. */
export function stretchAt(
  { blocks, hints }: CacheManager,
  stream: HintStream,
  file: number,
  page: number,
  endPage: number,
): Stretch {
  const limit = Math.min(endPage, page - (page % BLOCK_PAGES) + BLOCK_PAGES);
  let gapEnd = limit;
  let best = NO_BLOCK;
  let bestRank = Number.POSITIVE_INFINITY;
  for (let block = blocks.firstInSpan(file, page); block !== NO_BLOCK; block = blocks.nextInSpan(block)) {
    const claim = hints.claimOf(stream, block);
    const start = blocks.firstPage[block];
    const reach = start + blocks.pages[block] - page;
    if (reach <= 0 || (claim === NO_CLAIM && blocks.state[block] === State.Missing)) continue;
    const rank = claim === NO_CLAIM ? 2 ** 32 - reach : Math.abs(hints.first[claim] - stream.cursor);
    if (start > page) gapEnd = Math.min(gapEnd, start);
    else if (rank < bestRank) {
      best = block;
      bestRank = rank;
    }
  }
  return {
    block: best,
    end: best === NO_BLOCK ? gapEnd : Math.min(limit, blocks.firstPage[best] + blocks.pages[best]),
  };
}
