// The weighted policies by name, and what each asks of its input.
import { PrefetchdError } from "../../protocol/errors";
import type { HintQuality } from "../live/disclosure";
import type { Machine } from "../machine/machine";
import { type Random, seeded } from "../random";
import type { CacheSetup } from "../textbook/buffers";
import { firstBlocks, NONE, type Trace, weightOf } from "../trace/trace";
import { WEIGHTED_OPTIMUM } from "../tuning";
import { MarkAndJump } from "./mark-and-jump";
import { Marking } from "./marking";
import { findOptimum, type Optimum, optimalPager } from "./optimum";
import { type Guesser, type Pager, Paging } from "./paging";
import { Successors } from "./successors";
import { superIncreasingPager } from "./super-increasing";

export const WEIGHTED_POLICIES = [
  "marking",
  "marking-hints",
  "super-increasing",
  "mark-and-jump",
  "mark-and-jump-hints",
  "split-free-time",
  "opt-weighted",
] as const;
export type WeightedPolicy = (typeof WEIGHTED_POLICIES)[number];

export function isWeightedPolicy(name: string): name is WeightedPolicy {
  return WEIGHTED_POLICIES.includes(name as WeightedPolicy);
}

/** Defined only where the cache holds every page but one. */
export const ONE_HOLE_POLICIES: readonly string[] = ["super-increasing", "mark-and-jump", "mark-and-jump-hints"];
export const FREE_TIME_POLICIES: readonly string[] = ["marking-hints", "mark-and-jump-hints", "split-free-time"];

const count = (value: number): string => value.toLocaleString("en-US");
export const OPTIMUM_LIMIT = `with unequal weights the optimum is found for up to ${count(WEIGHTED_OPTIMUM.references)} references, and ${count(WEIGHTED_OPTIMUM.steps)} references times cache blocks`;

/** What the runs on one trace share. */
export class WeightedRuns {
  /** Runs come in order of cache size, so one is enough to remember. */
  private last: (CacheSetup & { optimum: Optimum | undefined }) | undefined;

  constructor(
    private readonly trace: Trace,
    /** Of the hints. Its seed also makes the policies' random choices. */
    private readonly quality: HintQuality,
    private readonly freeTime: number = Number.POSITIVE_INFINITY,
  ) {}

  optimum({ capacity, preload }: CacheSetup): Optimum | undefined {
    if (this.last?.capacity !== capacity || this.last.preload !== preload) {
      this.last = { capacity, preload, optimum: findOptimum(this.trace, { capacity, preload }) };
    }
    return this.last.optimum;
  }

  contender(name: WeightedPolicy, machine: Machine, setup: CacheSetup): Paging {
    const { trace, freeTime: amount } = this;
    const random = seeded(this.quality.seed);
    const plain = (pager: Pager): Paging => new Paging(machine, setup, pager);
    const hinted = (pager: Pager & Pick<Guesser, "standIn">): Paging => {
      const guesser = { guesses: nextHints(trace, this.quality, random), standIn: pager.standIn.bind(pager) };
      return new Paging(machine, setup, pager, { guesser, amount });
    };
    const markAndJump = (): MarkAndJump =>
      new MarkAndJump(oneHolePages(name, trace, setup), (page) => weightOf(trace, page), random);
    switch (name) {
      case "marking":
        return plain(new Marking(random, "kept"));
      case "marking-hints":
        return hinted(new Marking(random, "erased"));
      case "super-increasing":
        return plain(superIncreasingPager(doubling(trace, oneHolePages(name, trace, setup)), random));
      case "mark-and-jump":
        return plain(markAndJump());
      case "mark-and-jump-hints":
        return hinted(markAndJump());
      case "split-free-time": {
        const pager = new Successors(trace.bytes.length);
        return new Paging(machine, setup, pager, { guesser: pager, amount });
      }
      case "opt-weighted": {
        const optimum = this.optimum(setup);
        if (optimum !== undefined) return plain(optimalPager(optimum));
        throw new PrefetchdError(
          "too_large",
          `opt-weighted needs a shorter trace or a smaller cache: ${OPTIMUM_LIMIT}`,
        );
      }
    }
  }
}

/** The trace's pages, lightest first. */
function oneHolePages(name: string, trace: Trace, { capacity }: CacheSetup): number[] {
  const pages = trace.footprint.blocks;
  if (pages !== capacity + 1) {
    const advice = pages > 1 ? `use --cache-blocks ${pages - 1}, or marking` : "use marking";
    const found = `the trace has ${count(pages)} and the cache holds ${count(capacity)}`;
    throw new PrefetchdError("usage", `${name} is defined for k + 1 pages in a cache of k, but ${found}; ${advice}`);
  }
  return firstBlocks(trace, pages).sort((a, b) => weightOf(trace, a) - weightOf(trace, b));
}

/** The lightest page is point 0, whose own weight is no part of any distance. */
function doubling(trace: Trace, lightestFirst: number[]): number[] {
  const weights = lightestFirst.map((page) => weightOf(trace, page));
  const at = weights.findIndex((weight, point) => point >= 2 && weight !== 2 * weights[point - 1]);
  if (at < 0) return lightestFirst;
  throw new PrefetchdError(
    "usage",
    `super-increasing needs weights that double from the second lightest page on, such as 1, 1, 2, 4, 8, but ${weights[at - 1]} is followed by ${weights[at]}; mark-and-jump takes any weights`,
  );
}

/** Each call gives the hint, if any, for one more reference (Tomkins, 9.5). A wrong one names any other page. */
function nextHints(trace: Trace, { share, lead, wrong }: HintQuality, random: Random): () => number[] {
  const pages = wrong > 0 ? firstBlocks(trace, trace.footprint.blocks) : [];
  let at = 0;
  return () => {
    const page = trace.block[at++];
    if (lead === 0 || random() >= share) return [];
    if (random() >= wrong) return [page];
    const other = pages.length > 1 ? pages[Math.floor(random() * (pages.length - 1))] : NONE;
    return other === NONE ? [] : [other === page ? pages[pages.length - 1] : other];
  };
}
