import { type FileSummary, nameFromWire, type ProgramSummary, type WireName } from "../../protocol/model";
import { printablePath } from "../../protocol/paths";
import { columns, percent, size } from "../terminal/text";

export function formatPrograms(programs: ProgramSummary[]): string {
  if (programs.length === 0) return "Nothing has been learned yet.\n";
  const rows = programs.map(({ program, files, precision }) => [String(files), percent(precision), describe(program)]);
  return `${columns([["Files", "Precision", "Program"], ...rows]).join("\n")}\n`;
}

export function formatContexts(path: WireName, contexts: FileSummary[]): string {
  if (contexts.length === 0) return `Nothing has been learned about ${describe(path)}.\n`;
  const sections = contexts.map(({ program, usedBytes, next }) => {
    const used = usedBytes === null ? "" : `, which uses ${size(usedBytes)} of it`;
    const lines = next.map(
      ({ name, probability }) => `${percent(probability).padStart(6)}  ${name === null ? "(the end)" : describe(name)}`,
    );
    return [`After ${describe(path)} in ${describe(program)}${used}:`, ...lines].join("\n");
  });
  return `${sections.join("\n\n")}\n`;
}

function describe(name: WireName): string {
  if (!Array.isArray(name)) return printablePath(nameFromWire(name));
  const [executable, script, subcommand, seenAs] = name.map(describe);
  if (executable === "") return "(unidentified processes)";
  return [seenAs === "run" ? "prefetchd run --" : "", executable, script, subcommand]
    .filter((part) => part !== "")
    .join(" ");
}
