import type { Command } from "../command";
import { TREE_HELP, TREE_LETTERS, TREE_OPTIONS } from "../trees/options";

export const command: Command = {
  summary: "lock files and trees in memory",
  help: `Usage: prefetchd pin [PATH...] [OPTIONS]
       prefetchd pin --list
       prefetchd pin --release PATH... | --release --all

Locks files in memory, and follows each name when its file is replaced. The daemon holds them, within its budget.
With no daemon this command holds them itself, until it is ended.

${TREE_HELP}
  --list                 show what the daemon holds
  --release              let go of these files and trees
  --all                  with --release, of everything
  --socket PATH          the daemon's socket
With no daemon:
  -d, --detach           go into the background once everything is locked
  -w, --wait             accepted for vmtouch's sake: --detach always waits
  -P, --pid-file FILE    write the holder's pid
  --cache-size SIZE      the budget (default: available memory)

Examples:
  prefetchd pin /srv/index -I "*.idx"
  prefetchd pin --release /srv/index`,
  options: {
    ...TREE_OPTIONS,
    list: "switch",
    release: "switch",
    all: "switch",
    detach: "switch",
    wait: "switch",
    "pid-file": "value",
    "cache-size": "value",
  },
  letters: { ...TREE_LETTERS, d: "detach", w: "wait", P: "pid-file" },
  operands: "any",
  run: async (call) => (await import("./actions")).pin(call),
};
