// Help texts, laid out by commander from the commands' declarations.
import { Command as Page, Option as Row } from "commander";
import { lettersOf } from "./arguments";
import type { Command } from "./command";
import { optionOf } from "./options";

const COLUMNS = 100;

const FIRST_STEPS = [
  "prefetchd doctor               will it help here?",
  "prefetchd warm node_modules    read a tree into memory now",
  "prefetchd run -- npm test      learn a command, and speed up its later runs",
];

export function overview(commands: Record<string, Command>): string {
  const page = newPage("prefetchd COMMAND [OPTIONS]", "Removes the time programs wait for cold files.");
  for (const [name, { summary }] of Object.entries(commands)) page.command(name).summary(summary);
  return `${finish(page, FIRST_STEPS)}\n\n"prefetchd COMMAND --help" lists a command's options.`;
}

export function helpFor(command: Command): string {
  const [usage, ...paragraphs] = command.help.replace(/^Usage: /, "").split("\n\n");
  const page = newPage(usage, paragraphs.join("\n\n"));
  const letters = Object.entries(lettersOf(command));
  for (const [name, declared] of Object.entries(command.options)) {
    const { placeholder, description, heading = "Options" } = optionOf(declared);
    if (description === undefined) continue;
    const letter = letters.find(([, long]) => long === name)?.[0];
    const flags = `${letter ? `-${letter}, ` : ""}--${name}${placeholder ? ` <${placeholder}>` : ""}`;
    page.addOption(new Row(flags, description).helpGroup(`${heading}:`));
  }
  return finish(page, command.examples ?? []);
}

function newPage(usage: string, description: string): Page {
  return new Page()
    .description(description)
    .helpOption(false)
    .helpCommand(false)
    .configureHelp({ helpWidth: COLUMNS, commandUsage: () => usage });
}

function finish(page: Page, examples: string[]): string {
  const text = page.helpInformation().trimEnd();
  if (examples.length === 0) return text;
  return [`${text}\n`, examples.length > 1 ? "Examples:" : "Example:", ...examples.map((line) => `  ${line}`)].join(
    "\n",
  );
}
