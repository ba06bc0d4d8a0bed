const NEWLINE = 10;

export interface LineHandler {
  line(bytes: Buffer): void;
  /** Told once for each line over the limit. The rest of that line is thrown away. */
  tooLong(): void;
}

/** Cuts a byte stream into lines, and never holds more than one line's limit. */
export class LineSplitter {
  heldBytes = 0;
  private held: Buffer[] = [];
  private discarding = false;

  constructor(
    private readonly maxBytes: number,
    private readonly handler: LineHandler,
  ) {}

  /** Takes `chunk` up to its first newline, and returns what is left. */
  push(chunk: Buffer): Buffer {
    const newline = chunk.indexOf(NEWLINE);
    const piece = newline < 0 ? chunk : chunk.subarray(0, newline);
    if (!this.discarding && this.heldBytes + piece.length > this.maxBytes) {
      this.discard();
      this.handler.tooLong();
    }
    if (!this.discarding) {
      this.held.push(piece);
      this.heldBytes += piece.length;
    }
    if (newline >= 0) this.end();
    return chunk.subarray(piece.length + 1);
  }

  /** Ends the present line, as a newline would. */
  end(): void {
    const line = this.held.length === 1 ? this.held[0] : Buffer.concat(this.held);
    this.discard();
    this.discarding = false;
    if (line.length > 0) this.handler.line(line);
  }

  /** Throws away the present line, up to its newline. */
  discard(): void {
    this.held = [];
    this.heldBytes = 0;
    this.discarding = true;
  }
}
