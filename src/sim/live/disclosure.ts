import type { HintStream } from "../../cache/hints/stream";
import { WINDOW_BLOCKS } from "../../hints/tuning";
import { seeded } from "../random";
import { CANCEL, type Hints, NONE, type Trace } from "../trace/trace";
import type { Adviser, Managed } from "./managed";

/** Hints made up from a trace's own references. */
export interface HintQuality {
  /** The share of references that are hinted. */
  share: number;
  /** How many references ahead a hint is given. */
  lead: number;
  /** The share of hints that name another block. */
  wrong: number;
  seed: number;
}

export function inventHints(trace: Trace, { share, lead, wrong, seed }: HintQuality): Map<number, Hints> {
  const random = seeded(seed);
  const hintsOf = (first: number, references: number): Hints => {
    const [block, givenAfter] = [new Int32Array(references), new Int32Array(references)];
    let count = 0;
    for (let at = first, own = 0; at !== NONE; at = trace.successor[at], own++) {
      if (share < 1 && random() >= share) continue;
      block[count] = wrong > 0 && random() < wrong ? Math.floor(random() * trace.bytes.length) : trace.block[at];
      givenAfter[count++] = Math.max(0, own - lead);
    }
    return { block: block.subarray(0, count), givenAfter };
  };
  return new Map(trace.processes.map(({ first, references }, process) => [process, hintsOf(first, references)]));
}

interface Client {
  stream: HintStream;
  hints: Hints | undefined;
  given: number;
  served: number;
}

/** Each process gives its hints when they are due, and as in the daemon only a window of them reaches the manager. */
export class Disclosure implements Adviser {
  private readonly clients: (Client | undefined)[];
  /** Processes that hint but never read. They give their hints when the trace starts, and their streams stay open. */
  private onlookers: number[];

  constructor(
    private readonly cache: Managed,
    private readonly hints: Map<number, Hints>,
  ) {
    const { processes } = cache.machine.trace;
    this.clients = processes.map(() => undefined);
    this.onlookers = [...hints.keys()].filter(
      (process) => processes[process].references === 0 && hints.get(process)?.block.length,
    );
  }

  before(at: number): HintStream {
    const { stream } = this.advise(this.cache.machine.trace.process[at]);
    if (this.onlookers.length > 0) for (const process of this.onlookers.splice(0)) this.advise(process);
    return stream;
  }

  asked(): void {}

  served(at: number): void {
    const { process, successor } = this.cache.machine.trace;
    const client = this.clients[process[at]] as Client;
    client.served++;
    if (successor[at] !== NONE) return;
    this.cache.manager.closeStream(client.stream, true);
    this.clients[process[at]] = undefined;
  }

  private advise(process: number): Client {
    const { cache, clients } = this;
    const { manager } = cache;
    clients[process] ??= { stream: manager.openStream(0), hints: this.hints.get(process), given: 0, served: 0 };
    const client = clients[process];
    const { hints, stream } = client;
    while (hints !== undefined && client.given < hints.block.length && stream.outstanding < WINDOW_BLOCKS.most) {
      if (hints.givenAfter[client.given] > client.served) break;
      const block = hints.block[client.given++];
      if (block === CANCEL) manager.cancel(stream);
      else manager.hint(stream, cache.rowOf(block), 1);
    }
    return client;
  }
}
