/**
 * A set of files' identities, which are 53-bit hashes. It is an open-addressed table in a typed array, at 16 to 32 bytes a
 * file. A Set would box each number on the heap, and holds no more than 2^24.
 */
export class IdentitySet {
  /** An identity plus one, so that 0 marks a free slot. */
  private slots = new Float64Array(1024);
  private count = 0;

  has(identity: number): boolean {
    return this.slots[this.slotOf(identity + 1)] !== 0;
  }

  add(identity: number): void {
    if (this.has(identity)) return;
    if (2 * ++this.count > this.slots.length) this.grow();
    this.slots[this.slotOf(identity + 1)] = identity + 1;
  }

  /** Where the key is, or else where it belongs. */
  private slotOf(key: number): number {
    const { slots } = this;
    const mask = slots.length - 1;
    let at = key & mask;
    while (slots[at] !== 0 && slots[at] !== key) at = (at + 1) & mask;
    return at;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Float64Array(2 * old.length);
    for (const key of old) if (key !== 0) this.slots[this.slotOf(key)] = key;
  }
}
