import { END, type Name } from "../names";
import type { Entry } from "./entry";
import type { Program } from "./program";
import { attend } from "./run-frequency";
import { extend, type History, record, type TrieSettings } from "./trie";

/** Teaches a program's trie the opens of one run. */
export class Sequence {
  private history: History = [];
  private readonly run: number;

  constructor(
    private readonly program: Program,
    private readonly settings: TrieSettings,
  ) {
    this.run = (program.find(program.symbol)?.lastRun ?? 0) + 1;
    this.add(program.name, program.symbol);
  }

  add(name: Name, symbol: number): Entry {
    const { program, settings } = this;
    program.add(name, symbol);
    record(program, settings, this.history, symbol);
    this.history = extend(this.history, symbol, settings.order);
    const entry = program.change(symbol) as Entry;
    attend(entry, this.run);
    entry.gone = false;
    return entry;
  }

  /** Opens went unseen, so the next one did not follow the last. */
  interrupt(): void {
    this.history = [];
  }

  end(): void {
    record(this.program, this.settings, this.history, END);
  }
}
