import { pairs } from "../../formats/snapshot";
import { nameFields, printablePath } from "../../protocol/paths";
import { type Call, print } from "../command";
import { counted, size } from "../terminal/text";
import type { PassResult } from "./pass";

type File = PassResult["files"][number];

const MAP_CELLS = 40;

/** Prints as the flags ask, and resolves to the exit status. */
export async function reportPass(
  flags: Call["flags"],
  verb: "Warmed" | "Evicted" | "Found",
  result: PassResult,
): Promise<number> {
  const { totals, files, status } = result;
  const hasMaps = verb !== "Warmed";
  if (flags.json) {
    const map = files.map(({ path, from, to, residentBytes, runs }) => ({
      ...nameFields(path),
      bytes: to - from,
      ...(hasMaps && { residentBytes: residentBytes < 0 ? null : residentBytes, ranges: pairs(runs) }),
    }));
    await print(`${JSON.stringify(flags.verbose ? { ...totals, map } : totals)}\n`);
  } else if (!flags.quiet) {
    const { bytes, residentBytes, unknownBytes, skipped } = totals;
    const lines = (flags.verbose ? files : []).map(
      (file) => `${hasMaps ? drawMap(file) : ""}${size(file.to - file.from).padStart(10)}  ${printablePath(file.path)}`,
    );
    const share = bytes > unknownBytes ? ` (${percentDown(residentBytes, bytes - unknownBytes)})` : "";
    const known = unknownBytes < bytes || bytes === 0 ? `; ${size(residentBytes)} in memory${share}` : "";
    lines.push(
      `${verb} ${counted(totals.files, "file")}, ${size(bytes)}${known}${skipped > 0 ? `; ${skipped} skipped` : ""}.`,
    );
    if (unknownBytes > 0)
      lines.push(
        `The kernel will not say whether ${size(unknownBytes)} is in memory: it tells only root, a file's owner and its writers.`,
      );
    await print(`${lines.join("\n")}\n`);
  }
  return status;
}

/** Rounds down, so that 100% is shown only when every byte is resident. */
function percentDown(part: number, whole: number): string {
  return `${whole === 0 ? 100 : Math.floor((100 * part) / whole)}%`;
}

/** As vmtouch draws it: O for all of a stretch, o for some. */
function drawMap({ from, to, residentBytes, runs }: File): string {
  if (residentBytes < 0) return `[${"?".repeat(MAP_CELLS)}]    ?`;
  const edge = (cell: number): number => from + Math.floor(((to - from) * cell) / MAP_CELLS);
  const resident = pairs(runs);
  const cells = Array.from({ length: MAP_CELLS }, (_, cell) => {
    const [start, end] = [edge(cell), Math.max(edge(cell) + 1, edge(cell + 1))];
    const covered = resident.reduce(
      (sum, [offset, length]) => sum + Math.max(0, Math.min(end, offset + length) - Math.max(start, offset)),
      0,
    );
    return covered === 0 ? " " : covered < end - start ? "o" : "O";
  });
  return `[${cells.join("")}] ${percentDown(residentBytes, to - from).padStart(4)}`;
}
