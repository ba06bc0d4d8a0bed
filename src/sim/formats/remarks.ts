import { quoted } from "./format";

/** Counts what a reader leaves out or guesses, so that each kind gets one line. */
export class Remarks {
  private readonly kinds = new Map<string, { count: number; example: string | undefined }>();

  add(what: string, count = 1, example?: string): void {
    if (!(count > 0)) return;
    const kind = this.kinds.get(what) ?? { count: 0, example };
    kind.count += count;
    this.kinds.set(what, kind);
  }

  lines(): string[] {
    return [...this.kinds].map(
      ([what, { count, example }]) => `${what}: ${count}${example === undefined ? "" : `, such as ${quoted(example)}`}`,
    );
  }
}
