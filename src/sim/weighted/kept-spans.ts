// The exact optimum of weighted caching, as a flow of least cost.
//
// A span runs from one reference to the next of the same page. Keeping the page through it saves the page's weight, and
// takes a buffer at each reference in between. One buffer is always taken by the page being referenced, so the task is to
// choose the heaviest set of spans of which at most k - 1 overlap. Each spare buffer is a unit of flow along the trace:
//
//             ╭─── keeps A ───╮
//     ○──A──○──B──○──C──○──B──○──A──○      a node stands before each reference; a step along the line is free
//
// Buffers are added one at a time, each along the cheapest path, which may undo the choices of those before it.
import { GreatestFirst } from "../textbook/order";
import { NONE } from "../trace/trace";

enum Step {
  Forward,
  Back,
  Keep,
  Unkeep,
}

/** Returns 1 for each reference whose page stays until its next one. `next` is that next one, or `NONE`. */
export function heaviestSpans(next: Int32Array, weightAt: (at: number) => number, capacity: number): Uint8Array {
  const flow = new SpanFlow(next, weightAt);
  for (let buffers = 1; buffers < capacity && flow.addBuffer(); ) buffers++;
  return flow.isKept;
}

class SpanFlow {
  readonly isKept: Uint8Array;
  private readonly end: number;
  private readonly previous: Int32Array;
  /** The buffers that keep nothing during each reference. */
  private readonly idle: Int32Array;
  /** The most that the last buffer could save up to each node. Measured against it no step gains, as Dijkstra's search needs. */
  private readonly potential: Float64Array;
  private readonly gain: Float64Array;
  private readonly reachedBy: Uint8Array;
  private readonly isSettled: Uint8Array;
  private readonly frontier: GreatestFirst;

  constructor(
    private readonly next: Int32Array,
    private readonly weightAt: (at: number) => number,
  ) {
    const nodes = next.length + 1;
    this.end = next.length;
    this.isKept = new Uint8Array(next.length);
    this.previous = new Int32Array(nodes).fill(NONE);
    this.idle = new Int32Array(nodes);
    this.potential = new Float64Array(nodes);
    this.gain = new Float64Array(nodes);
    this.reachedBy = new Uint8Array(nodes);
    this.isSettled = new Uint8Array(nodes);
    this.frontier = new GreatestFirst(this.gain);
    for (const [at, again] of next.entries()) {
      // A page that is referenced twice in a row needs no spare buffer.
      if (again === at + 1) this.isKept[at] = 1;
      else if (again !== NONE) this.previous[again] = at;
    }
    const { potential, previous } = this;
    for (let node = 1; node < nodes; node++) {
      const from = previous[node];
      potential[node] = Math.max(potential[node - 1], from === NONE ? 0 : potential[from + 1] + weightAt(from));
    }
  }

  /** Returns false once another buffer would save nothing. */
  addBuffer(): boolean {
    this.search();
    if (this.potential[this.end] <= 0) return false;
    const { idle, isKept, previous, next } = this;
    for (let node = this.end; node > 0; ) {
      const step = this.reachedBy[node];
      if (step === Step.Forward) idle[--node]++;
      else if (step === Step.Back) idle[node++]--;
      else if (step === Step.Keep) {
        isKept[previous[node]] = 1;
        node = previous[node] + 1;
      } else {
        isKept[node - 1] = 0;
        node = next[node - 1];
      }
    }
    return true;
  }

  private search(): void {
    const { frontier, gain, potential, previous, next, isKept, end } = this;
    gain.fill(Number.NEGATIVE_INFINITY);
    this.isSettled.fill(0);
    gain[0] = 0;
    frontier.add(0);
    for (let node = 0; node !== NONE; node = frontier.victim) {
      frontier.remove(node);
      this.isSettled[node] = 1;
      if (node < end) this.relax(node, node + 1, 0, Step.Forward);
      if (node === 0) continue;
      const last = node - 1;
      if (this.idle[last] > 0) this.relax(node, last, 0, Step.Back);
      if (next[last] !== NONE && isKept[last] === 0) this.relax(node, next[last], this.weightAt(last), Step.Keep);
      const from = previous[node];
      if (from !== NONE && isKept[from] === 1) this.relax(node, from + 1, -this.weightAt(from), Step.Unkeep);
    }
    for (let node = 0; node <= end; node++) potential[node] += gain[node];
  }

  private relax(from: number, to: number, saved: number, step: Step): void {
    const { gain, potential, frontier } = this;
    const reached = gain[from] + saved + potential[from] - potential[to];
    if (this.isSettled[to] === 1 || reached <= gain[to]) return;
    const isNew = gain[to] === Number.NEGATIVE_INFINITY;
    gain[to] = reached;
    this.reachedBy[to] = step;
    if (isNew) frontier.add(to);
    else frontier.renew(to);
  }
}
