import { EPOCH, NOWHERE, PositionSet } from "../../cache/position-set";

/** The next reference to each block that is not cached. */
export class Missing {
  readonly positions: PositionSet;
  first = NOWHERE;

  constructor(private readonly references: number) {
    this.positions = new PositionSet(Math.ceil(references / EPOCH) * EPOCH);
  }

  add(position: number): void {
    if (position >= this.references) return;
    this.positions.add(position);
    if (this.first === NOWHERE || position < this.first) this.first = position;
  }

  takeFirst(): void {
    this.positions.delete(this.first);
    this.first = this.positions.next(this.first);
  }
}
