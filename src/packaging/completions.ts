import type { Command } from "../cli/command";
import { optionOf } from "../cli/options";

type Commands = Record<string, Command>;

function flagsOf({ options }: Command): string[] {
  return [...Object.keys(options), "help"].map((name) => `--${name}`);
}

export function bashCompletion(commands: Commands): string {
  const cases = Object.entries(commands).map(
    ([name, command]) =>
      `    ${name}) flags="${flagsOf(command).join(" ")}" actions="${command.actions?.join(" ") ?? ""}" ;;`,
  );
  return `_prefetchd() {
  local word=\${COMP_WORDS[COMP_CWORD]} flags= actions=
  case \${COMP_WORDS[1]} in
${cases.join("\n")}
  esac
  if ((COMP_CWORD == 1)); then
    COMPREPLY=($(compgen -W "${Object.keys(commands).join(" ")}" -- "$word"))
  elif [[ $word == -* ]]; then
    COMPREPLY=($(compgen -W "$flags" -- "$word"))
  elif ((COMP_CWORD == 2)); then
    COMPREPLY=($(compgen -W "$actions" -- "$word"))
  fi
}
complete -o default -F _prefetchd prefetchd
`;
}

export function zshCompletion(commands: Commands): string {
  const names = Object.entries(commands).map(([name, { summary }]) => `"${name}:${summary}"`);
  const cases = Object.entries(commands).map(
    ([name, command]) =>
      `    ${name}) flags=(${flagsOf(command).join(" ")}) actions=(${command.actions?.join(" ") ?? ""}) ;;`,
  );
  return `#compdef prefetchd
local -a flags actions commands=(${names.join(" ")})
if (( CURRENT == 2 )); then
  _describe command commands
else
  case $words[2] in
${cases.join("\n")}
  esac
  if [[ $PREFIX == -* ]]; then compadd -- $flags; elif (( CURRENT == 3 && $#actions )); then compadd -- $actions; else _files; fi
fi
`;
}

export function fishCompletion(commands: Commands): string {
  const lines = Object.entries(commands).flatMap(([name, { summary, options, actions = [] }]) => [
    `-f -n __fish_use_subcommand -a ${name} -d "${summary}"`,
    ...actions.map((action) => `-n "__fish_seen_subcommand_from ${name}" -a ${action}`),
    ...Object.entries(options).map(
      ([flag, option]) =>
        `-n "__fish_seen_subcommand_from ${name}" -l ${flag}${optionOf(option).kind === "switch" ? "" : " -r"}`,
    ),
  ]);
  return lines.map((line) => `complete -c prefetchd ${line}\n`).join("");
}
