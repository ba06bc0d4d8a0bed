import { writeFileSync } from "node:fs";

/**
 * A shell line that starts `processes` of vmtouch in the background. The paths are dealt to them like cards,
 * into files named after `list`, so that together they read in the order of use.
 */
export function dealtVmtouch(paths: string[], processes: number, list: string): string {
  const hands = Array.from({ length: Math.min(processes, paths.length) }, (_, hand) => {
    const file = `${list}-${hand}-of-${processes}`;
    writeFileSync(file, `${paths.filter((_path, at) => at % processes === hand).join("\n")}\n`);
    return file;
  });
  return `for hand in ${hands.join(" ")}; do vmtouch -qt -b "$hand" 2>/dev/null & done &`;
}
