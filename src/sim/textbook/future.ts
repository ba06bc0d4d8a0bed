const NEVER = 2 ** 31 - 1;

/** When each block is next referenced. One that never is gets a number past the end, greater the longer ago it was used. */
export class Future {
  readonly nextOf: Int32Array;
  private readonly nextUse: Int32Array;

  constructor(
    private readonly sequence: Int32Array,
    blocks: number,
  ) {
    this.nextOf = new Int32Array(blocks).fill(NEVER);
    this.nextUse = new Int32Array(sequence.length);
    for (let at = sequence.length - 1; at >= 0; at--) {
      const next = this.nextOf[sequence[at]];
      this.nextUse[at] = next === NEVER ? NEVER - 1 - at : next;
      this.nextOf[sequence[at]] = at;
    }
  }

  /** References must be passed in order. */
  pass(at: number): void {
    this.nextOf[this.sequence[at]] = this.nextUse[at];
  }
}
