import { basename } from "node:path";
import type { Name } from "../../predict/names";
import { PrefetchdError } from "../../protocol/errors";
import { nameToWire } from "../../protocol/model";
import { printable } from "../../protocol/paths";
import { programsNamed } from "../explain/match";
import type { FirstUse } from "./first-use";
import { describeName } from "./text";

const MOST_SUGGESTED = 20;

/** The programs that `--program` means. Without it, all. */
export function choosePrograms(model: FirstUse, word: string | undefined): Name[] {
  const { programs } = model;
  if (word === undefined) return programs;
  const inImage = programs.filter((program) => word.startsWith("container-") && program.endsWith(`\0${word}`));
  if (inImage.length > 0) return inImage;
  const exact = programs.filter((program) => labelOf(program) === word || describeName(nameToWire(program)) === word);
  if (exact.length > 0) return exact;

  const matches = looselyNamed(word, programs);
  if (matches.length === 0) {
    const advice = programs.length === 0 ? "the model is empty" : '"prefetchd model show" lists them';
    throw new PrefetchdError("failed", `no program "${printable(word)}" has been learned; ${advice}`);
  }
  const labels = [...new Set(model.outermost(matches).map(labelOf))];
  if (labels.length === 1) return matches;
  const lines = labels.slice(0, MOST_SUGGESTED);
  if (labels.length > lines.length) lines.push(`and ${labels.length - lines.length} more`);
  const problem = `"${printable(word)}" names ${labels.length} programs; give --program one of these:`;
  throw new PrefetchdError("usage", [problem, ...lines].join("\n  "));
}

/** As `model show` prints it, but the same with and without `prefetchd run`. */
function labelOf(program: Name): string {
  return describeName(nameToWire(program.replace(/\0run$/, "\0process") as Name));
}

/** By the name or path of the executable or script, or by that name and a subcommand. */
function looselyNamed(word: string, programs: Name[]): Name[] {
  const wired = programs.map((name) => ({ name, program: nameToWire(name) }));
  const byFile = new Set(programsNamed(word, wired).map(({ name }) => name));
  return programs.filter((program) => {
    const [executable, script, subcommand] = program.split("\0");
    return byFile.has(program) || word === `${basename(script || executable)} ${subcommand}`;
  });
}
