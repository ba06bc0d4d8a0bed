import { type Block, NO_BLOCK } from "../block-table";
import { GhostQueue } from "../estimators/ghost-queue";
import { hintedEvictionCost } from "../estimators/hinted-eviction";
import { leastProbability, prefetchBenefit } from "../estimators/prefetch";
import { NO_CLAIM } from "../hints/hint-index";
import type { HintStream, Lane } from "../hints/stream";
import { Fate } from "../ledger";
import { type CacheView, NO_BID, type Policy } from "../policy";
import { NOWHERE, type PositionSet } from "../position-set";
import { STREAMS_ASKED } from "../tuning";

/**
 * TIP2 and TIPTOE (Tomkins, 4.1, 4.5 and 4.8). Every estimator prices buffers in microseconds of I/O
 * time per buffer-access, and a buffer moves when a fetch's benefit beats the lowest cost. A block
 * that several estimators value is worth their maximum: the cheaper ones let go of it first, and it
 * leaves memory when the dearest does. TIP2 differs in one thing: it never sees a device as constrained.
 *
 * Priorities change no price. When the cheapest block is unhinted, its owner may give another instead.
 */
export class CostBenefit implements Policy {
  readonly fillsIdleBuffers = true;
  protected readonly lru: GhostQueue;
  protected readonly postHint: GhostQueue;

  // The cheapest buffer on offer, kept in fields because a decision should allocate nothing.
  private offer = NO_BLOCK;
  private offerCost = 0;
  private offerQueue: GhostQueue | undefined;
  private offerPositions: PositionSet | undefined;
  private offerPosition = NOWHERE;
  /**
   * The streams whose turn is still to come, the next one last. An iterator of the set would not do: while it rests, V8 keeps
   * every later state of the set alive, and so every stream that has ended since.
   */
  private rotation: HintStream[] = [];

  constructor(
    private readonly cache: CacheView,
    private readonly variant: "tiptoe" | "tip2",
  ) {
    this.lru = new GhostQueue(cache.blocks);
    this.postHint = new GhostQueue(cache.blocks);
  }

  isTooUnlikely({ stream, device }: Lane, position: number): boolean {
    return stream.probability[position] < leastProbability(device);
  }

  bid(lane: Lane, position: number): number {
    const { stream, device } = lane;
    const probability = stream.probability[position] * stream.trust;
    if (probability < leastProbability(device)) return NO_BID;
    const constraint = this.constraintOn(lane);
    const toConstraint = constraint === NOWHERE ? Number.POSITIVE_INFINITY : constraint - stream.cursor;
    // A benefit of 0 still takes a buffer that no one values.
    return probability * prefetchBenefit(device, position - stream.cursor, toConstraint);
  }

  victim(bid: number, lane: Lane | undefined, position: number, standIn: Block): Block {
    const { blocks, pools, placeholders } = this.cache;
    const atFault = standIn !== NO_BLOCK && blocks.claim[standIn] === NO_CLAIM && this.cache.mayEvict(standIn, false);
    // A longer queue helps only by sorting and merging, which is not worth a block that someone values.
    const benefit = lane?.device.isSaturated ? 0 : bid;
    const candidate = atFault ? standIn : this.cheapest(benefit, lane, position);
    if (candidate === NO_BLOCK || blocks.claim[candidate] !== NO_CLAIM) return candidate;
    const owner = pools.ownerOf(candidate);
    const chosen = owner === undefined || owner.isOblivious ? candidate : pools.spare(owner);
    if (chosen === candidate) return candidate;
    this.lru.swap(candidate, chosen);
    this.postHint.swap(candidate, chosen);
    placeholders.swapped(candidate, chosen);
    return chosen;
  }

  touched(): void {}

  accessed(block: Block, hinted: boolean): void {
    const { blocks, devices } = this.cache;
    const device = devices[blocks.device[block]];
    // A hinted block could have been fetched back among others; an unhinted one costs a round trip.
    const savedUs = device.driverUs + (hinted ? device.serviceUs : device.latencyUs);
    this.lru.tick();
    this.postHint.tick();
    this.postHint.hit(block, savedUs);
    if (!hinted) this.lru.hit(block, savedUs);
    if (blocks.charge[block] === 0) return;
    if (!hinted) this.enqueue(this.lru, block);
    else if (blocks.claim[block] === NO_CLAIM) this.abandoned(block);
  }

  abandoned(block: Block): void {
    if (!this.lru.holds(block) && !this.postHint.holds(block)) this.enqueue(this.postHint, block);
  }

  departed(block: Block): void {
    this.lru.release(block);
    this.postHint.release(block);
  }

  remembers(block: Block): boolean {
    return this.lru.has(block) || this.postHint.has(block);
  }

  keeper(block: Block): "lru" | "postHint" | undefined {
    if (this.lru.holds(block)) return "lru";
    return this.postHint.holds(block) ? "postHint" : undefined;
  }

  private constraintOn(lane: Lane): number {
    return this.variant === "tip2" ? NOWHERE : lane.constraint(this.cache.round);
  }

  private cheapest(bid: number, lane: Lane | undefined, position: number): Block {
    for (;;) {
      this.findCheapest(lane, position);
      if (this.offer === NO_BLOCK || (this.offerCost >= bid && this.offerCost > 0)) return NO_BLOCK;
      if (!this.passToDearer(this.offer, this.offerCost)) return this.offer;
      this.offerQueue?.release(this.offer);
      this.offerPositions?.delete(this.offerPosition);
    }
  }

  protected enqueue(queue: GhostQueue, block: Block): void {
    queue.push(block);
    for (;;) {
      const ghost = queue.trim(this.cache.capacityPages, this.cache.maxBlocks);
      if (ghost === NO_BLOCK) return;
      this.cache.forgetIfUnused(ghost);
    }
  }

  private findCheapest(bidder: Lane | undefined, position: number): void {
    this.offer = NO_BLOCK;
    this.offerCost = Number.POSITIVE_INFINITY;
    this.askQueue(this.postHint);
    this.askQueue(this.lru);
    if (this.offerCost === 0) return;
    const { streams } = this.cache.hints;
    if (streams.size <= STREAMS_ASKED) {
      for (const stream of streams) this.askStream(stream, bidder, position);
      return;
    }
    for (let asked = 0; asked < streams.size && (asked < STREAMS_ASKED || this.offer === NO_BLOCK); asked++) {
      this.askStream(this.nextInRotation(), bidder, position);
    }
  }

  private nextInRotation(): HintStream {
    const { streams } = this.cache.hints;
    for (;;) {
      const stream = this.rotation.pop();
      if (stream === undefined) this.rotation = [...streams].reverse();
      else if (streams.has(stream)) return stream;
    }
  }

  private askStream(stream: HintStream, bidder: Lane | undefined, position: number): void {
    // Do no harm: never evict a block that is needed before the one being fetched.
    const after = stream === bidder?.stream ? position : NOWHERE;
    for (const lane of stream.lanes) {
      this.askHints(lane, lane.cached, after);
      if (bidder === undefined) this.askHints(lane, lane.ahead, after);
    }
  }

  private askQueue(queue: GhostQueue): void {
    let block = queue.oldest();
    while (block !== NO_BLOCK && !this.cache.mayEvict(block, false)) block = queue.oldest(block);
    if (block !== NO_BLOCK) this.consider(block, queue.cost(block), queue, undefined, NOWHERE);
  }

  private askHints(lane: Lane, positions: PositionSet, after: number): void {
    for (let at = positions.previous(lane.stream.tail); at > after; at = positions.previous(at - 1)) {
      const block = this.cache.hints.blockAt(lane.stream, at);
      if (!this.cache.mayEvict(block, positions === lane.ahead)) continue;
      this.consider(block, this.hintedCost(lane, at), undefined, positions, at);
      return;
    }
  }

  private consider(
    block: Block,
    cost: number,
    queue: GhostQueue | undefined,
    positions: PositionSet | undefined,
    at: number,
  ): void {
    if (cost >= this.offerCost) return;
    this.offer = block;
    this.offerCost = cost;
    this.offerQueue = queue;
    this.offerPositions = positions;
    this.offerPosition = at;
  }

  private hintedCost(lane: Lane, position: number): number {
    const { stream, device } = lane;
    const constrained = this.constraintOn(lane) !== NOWHERE;
    const cost = hintedEvictionCost(device, position - stream.cursor + 1, constrained);
    return stream.probability[position] * stream.trust * cost;
  }

  /** Whether another estimator values the block above `cost`. If so, it is sure to be holding it. */
  private passToDearer(block: Block, cost: number): boolean {
    const { blocks, hints } = this.cache;
    for (let claim = blocks.claim[block]; claim !== NO_CLAIM; claim = hints.next[claim]) {
      const lane = hints.laneOf(claim);
      if (this.hintedCost(lane, hints.first[claim]) <= cost) continue;
      (blocks.fate[block] === Fate.Pending ? lane.ahead : lane.cached).add(hints.first[claim]);
      return true;
    }
    return this.isDearerIn(this.lru, block, cost) || this.isDearerIn(this.postHint, block, cost);
  }

  private isDearerIn(queue: GhostQueue, block: Block, cost: number): boolean {
    return queue.holds(block) && queue.cost(block) > cost;
  }
}
