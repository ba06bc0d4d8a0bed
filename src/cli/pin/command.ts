import type { Command } from "../command";
import { optionsFor, toggle, under, value } from "../options";
import { TREE_LETTERS, TREE_OPTIONS } from "../trees/options";

export const command: Command = {
  summary: "lock files and trees in memory",
  help: `Usage: prefetchd pin [PATH...] [OPTIONS]
       prefetchd pin --list
       prefetchd pin --release PATH... | --release --all

Locks files in memory, and follows each name when its file is replaced. The daemon holds them,
within its budget. With no daemon this command holds them itself, until it is ended.`,
  examples: ['prefetchd pin /srv/index -I "*.idx"', "prefetchd pin --release /srv/index"],
  options: {
    ...TREE_OPTIONS,
    list: toggle("show what the daemon holds"),
    release: toggle("let go of these files and trees"),
    all: toggle("with --release, of everything"),
    ...optionsFor("socket", "state-dir"),
    ...under("With no daemon", {
      detach: toggle("go into the background once everything is locked"),
      wait: toggle("accepted for vmtouch's sake: --detach always waits"),
      "pid-file": value("FILE", "write the holder's pid"),
      "cache-size": value("SIZE", "the budget (default: available memory)"),
    }),
  },
  letters: { ...TREE_LETTERS, d: "detach", w: "wait", P: "pid-file" },
  operands: "any",
  run: async (call) => (await import("./actions")).pin(call),
};
