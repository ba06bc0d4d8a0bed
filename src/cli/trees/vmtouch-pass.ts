// Scripts read vmtouch's summary, so its labels, its units and its exit status are kept.
import { PAGE_BYTES } from "../../kernel/addon";
import { printablePath } from "../../protocol/paths";
import type { ListedFile } from "../../trees/file-list";
import { type Call, print } from "../command";
import { writeAll } from "../files/write-all";
import { type PassResult, runTreePass } from "./pass";
import { drawCells } from "./text";

const MAP_CELLS = 60;

export async function runVmtouch(call: Call): Promise<number> {
  const { flags } = call;
  const locks = flags.lock === true || flags["lock-all"] === true;
  const action = locks ? "measure" : flags.touch ? "warm" : flags.evict ? "evict" : "look";
  const result = await runTreePass("vmtouch", call, action, locks || action === "warm" ? "files" : "runs");
  const report = async (): Promise<void> => {
    if (!flags.quiet) await writeAll(print, lines(result, action, flags));
  };
  if (!locks) return report().then(() => 0);
  const { holdFiles } = await import("../pin/actions");
  return holdFiles(result.files, flags, async (isWhole) => {
    if (!flags.detach) await report();
    return isWhole ? 0 : 1;
  });
}

function* lines({ files, totals }: PassResult, action: string, flags: Call["flags"]): Generator<string> {
  let [pages, resident] = [0, 0];
  for (const file of files) {
    const counts = pagesOf(file, action);
    pages += counts.pages;
    resident += counts.resident;
    if (flags.verbose && counts.pages > 0) yield describe(file, action, counts);
  }
  if (action === "measure") {
    yield `LOCKED ${pages} pages (${sizeOf(pages)})\n`;
    return;
  }
  const label = { warm: "Touched", evict: "Evicted" }[action] ?? "Resident";
  const done = action === "evict" ? pages - resident : resident;
  const percent = Number(((100 * resident) / pages).toPrecision(3));
  const seconds = Number(process.uptime().toPrecision(5));
  if (flags.output === "kv") {
    const figures = {
      Files: totals.files,
      Directories: totals.folders,
      [`${label}Pages`]: done,
      TotalPages: pages,
      [`${label}Size`]: done * PAGE_BYTES,
      TotalSize: pages * PAGE_BYTES,
      [`${label}Percent`]: pages > 0 ? Number(((100 * done) / pages).toPrecision(3)) : 0,
      Elapsed: seconds,
    };
    yield `${Object.entries(figures)
      .map((pair) => pair.join("="))
      .join(" ")}\n`;
    return;
  }
  const share = `${done}/${pages}  ${sizeOf(done)}/${sizeOf(pages)}  ${pages > 0 ? `${percent}%` : ""}`;
  const rows = [
    ["Files", totals.files],
    ["Directories", totals.folders],
    [`${label} Pages`, action === "look" ? share : `${done} (${sizeOf(done)})`],
    ["Elapsed", `${seconds} seconds`],
  ];
  if (flags.verbose) yield "\n";
  for (const [name, figure] of rows) yield `${String(name).padStart(16)}: ${figure}\n`;
}

function pagesOf({ from, to, runs }: ListedFile, action: string): { pages: number; resident: number } {
  const spanned = (start: number, end: number): number =>
    end > start ? Math.ceil(end / PAGE_BYTES) - Math.floor(start / PAGE_BYTES) : 0;
  const pages = spanned(from, to);
  if (action === "measure" || action === "warm") return { pages, resident: pages };
  let resident = 0;
  for (let at = 0; at < runs.length; at += 2) resident += spanned(runs[at], runs[at] + runs[at + 1]);
  return { pages, resident };
}

function describe(file: ListedFile, action: string, { pages, resident }: { pages: number; resident: number }): string {
  const name = printablePath(file.path);
  if (action === "evict") return `Evicting ${name}\n`;
  const cells = Math.min(pages, MAP_CELLS);
  return `${name}\n[${action === "look" ? drawCells(file, cells) : "O".repeat(cells)}] ${resident}/${pages}\n`;
}

/** In whole units, rounded down. */
function sizeOf(pages: number): string {
  let amount = pages * PAGE_BYTES;
  let unit = "";
  for (const larger of "KMG") {
    if (amount < 1024) break;
    amount = Math.floor(amount / 1024);
    unit = larger;
  }
  return `${amount}${unit}`;
}
