import type { HintStream } from "../../cache/hints/stream";
import { type Name, UNKNOWN_PROGRAM } from "../../predict/names";
import type { Entry } from "../../predict/ppm/entry";
import { PpmPredictor } from "../../predict/ppm/predictor";
import { type Entries, Program } from "../../predict/ppm/program";
import type { ModelSettings } from "../../predict/ppm/settings";
import type { History } from "../../predict/ppm/trie";
import { MAX_OPENS_PER_RUN } from "../../predict/tuning";
import { NONE, referencesOfOpen } from "../trace/trace";
import type { Adviser, Managed } from "./managed";

class EntriesInMemory implements Entries {
  private readonly programs = new Map<number, Map<number, Entry>>();

  find(program: Program, symbol: number): Entry | undefined {
    return this.programs.get(program.symbol)?.get(symbol);
  }

  add(program: Program, entry: Entry): void {
    const entries = this.programs.get(program.symbol) ?? new Map<number, Entry>();
    this.programs.set(program.symbol, entries.set(entry.partition.symbol, entry));
  }

  changed(): void {}
}

/** The daemon's learning, from an empty model: one PPM predictor for each process, whose guesses are the only hints. */
export class Chained implements Adviser {
  private readonly entries = new EntriesInMemory();
  private readonly running = new Map<number, { predictor: PpmPredictor; stream: HintStream }>();
  /** By process: how many of it and its descendants have references still to come. */
  private readonly unfinished: Int32Array;
  /** Where each file was last opened. A guess of the file hints the blocks that this open read. */
  private readonly latestOpen = new Map<Name, number>();

  constructor(
    private readonly cache: Managed,
    private readonly settings: ModelSettings,
  ) {
    const { processes } = cache.machine.trace;
    this.unfinished = new Int32Array(processes.length);
    for (let process = processes.length - 1; process >= 0; process--) {
      const { parent, references } = processes[process];
      this.unfinished[process] += Math.sign(references);
      if (parent !== NONE) this.unfinished[parent] += Math.sign(this.unfinished[process]);
    }
  }

  before(at: number): HintStream {
    return this.run(this.cache.machine.trace.process[at]).stream;
  }

  asked(at: number): void {
    const { opens, names, file, block, process } = this.cache.machine.trace;
    if (opens[at] === 0) return;
    const name = names[file[block[at]]] ?? (`/${block[at]}` as Name);
    this.latestOpen.set(name, at);
    this.teach(process[at], name);
  }

  served(at: number): void {
    const { successor, process: owners, processes } = this.cache.machine.trace;
    if (successor[at] !== NONE) return;
    for (
      let process = owners[at];
      process !== NONE && --this.unfinished[process] === 0;
      process = processes[process].parent
    ) {
      const { predictor, stream } = this.run(process);
      predictor.end();
      this.cache.manager.closeStream(stream, true);
      this.running.delete(process);
    }
  }

  /** A forked child goes on from its parent's context, and a new program is one of its parent's opens. */
  private run(process: number): { predictor: PpmPredictor; stream: HintStream } {
    const { processes } = this.cache.machine.trace;
    const unstarted: number[] = [];
    for (let one = process; one !== NONE && !this.running.has(one); one = processes[one].parent) unstarted.push(one);
    for (const one of unstarted.reverse()) {
      const { program = UNKNOWN_PROGRAM, parent } = processes[one];
      const elder = this.running.get(parent)?.predictor;
      const isFork = elder?.program.name === program;
      if (elder !== undefined && !isFork) this.teach(parent, program);
      const predictor = this.predictorOf(new Program(this.entries, 0, program), isFork ? elder.history : undefined);
      this.running.set(one, { predictor, stream: this.cache.manager.openStream(0) });
      this.obey(one);
    }
    return this.running.get(process) as { predictor: PpmPredictor; stream: HintStream };
  }

  private predictorOf(program: Program, history: History | undefined): PpmPredictor {
    return new PpmPredictor(program, { ...this.settings, isAtHand: () => false }, history);
  }

  private teach(process: number, name: Name): void {
    const run = this.run(process);
    const { predictor } = run;
    predictor.opened(name);
    this.obey(process);
    if (predictor.seen.size < MAX_OPENS_PER_RUN) return;
    predictor.end();
    run.predictor = this.predictorOf(predictor.program, predictor.history);
  }

  private obey(process: number): void {
    const { cache } = this;
    const { trace } = cache.machine;
    const { predictor, stream } = this.run(process);
    do {
      const { cancel, hints } = predictor.takeOrders();
      if (cancel) cache.manager.cancel(stream);
      for (const { path, probability } of hints) {
        for (const at of referencesOfOpen(trace, this.latestOpen.get(path) as number)) {
          cache.manager.hint(stream, cache.rowOf(trace.block[at]), probability);
        }
      }
    } while (predictor.isPlanning);
  }
}
