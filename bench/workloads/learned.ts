import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Choice, chosenSides, wantsSide } from "../choice";
import { type Bench, heading, interleave, median, report, type Workload } from "../measure";
import { blindCommand } from "../peers/blind";
import { Preload } from "../peers/preload";
import { dealtVmtouch } from "../peers/vmtouch";
import { commitHeaders, copyPrograms, PROGRAMS, type ProgramName } from "./programs";
import { gapRemoved, repeated, TRAINING_RUNS, Trial } from "./trial";

function chosenPrograms({ jobs }: Choice): ProgramName[] {
  return (Object.keys(PROGRAMS) as ProgramName[]).filter((name) => jobs?.test(name) !== false);
}

async function measure(bench: Bench, trial: Trial, name: ProgramName, model: string): Promise<void> {
  const { slow } = bench.disks;
  const paths = await trial.filesOf(name);
  const list = join(mkdtempSync(join(bench.scratch, "files-")), "list");
  writeFileSync(list, `${paths.join("\n")}\n`);
  const beside = (line: string) => (): Promise<number> => trial.cold(name, line);
  const vmtouch = (processes: number): (() => Promise<number>) | undefined =>
    wantsSide(bench.choice, "vmtouch") ? beside(dealtVmtouch(paths, processes, list)) : undefined;
  const preload = wantsSide(bench.choice, "preload") ? await Preload.trained(bench, name) : undefined;
  const bytes = { kernel: [] as number[], prefetchd: [] as number[] };
  const counted = async (side: keyof typeof bytes, run: () => Promise<number>): Promise<number> => {
    const before = slow.bytesRead();
    const ms = await run();
    bytes[side].push(slow.bytesRead() - before);
    return ms;
  };
  const sides = chosenSides(bench.choice, {
    kernel: () => counted("kernel", () => trial.cold(name)),
    warm: () => trial.warm(name),
    "8 vmtouch": vmtouch(8),
    "64 vmtouch": vmtouch(64),
    blind: beside(`${blindCommand("1ms")} ${list} &`),
    preload: preload && (() => preload.cold()),
    prefetchd: () => counted("prefetchd", () => trial.learned(name, model)),
  });
  const ms = await interleave(name, bench.rounds, sides);
  report("% of the gap removed", gapRemoved({ cold: ms.kernel, warm: ms.warm }, ms.prefetchd), { atLeast: 80 });
  report("prefetchd over vmtouch", ms.prefetchd / Math.min(ms["8 vmtouch"], ms["64 vmtouch"]), { atMost: 1 });
  report("bytes read over the kernel's", median(bytes.prefetchd) / median(bytes.kernel));
}

export const learned: Workload = {
  tools: ["preload", "strace"],
  prepare(contents, choice): void {
    copyPrograms(contents);
    if (chosenPrograms(choice).includes("git status")) commitHeaders(contents);
  },
  async run(bench): Promise<void> {
    const names = chosenPrograms(bench.choice);
    const trial = new Trial(bench);
    // git rewrites its index once, because the copy changed every inode.
    if (names.includes("git status")) await trial.run("git status");
    const model = await trial.train(repeated(names, TRAINING_RUNS).map((name) => [name]));
    for (const name of names) await measure(bench, trial, name, model);
    heading("All programs", bench.rounds);
    report("% of prefetched bytes not used", (100 * trial.waste.wastedBytes) / trial.waste.issuedBytes, { atMost: 15 });
  },
};
