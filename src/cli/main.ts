#!/usr/bin/env node
import { causeOf, errnoOf, PrefetchdError } from "../protocol/errors";
import { printable } from "../protocol/paths";
import { type Command, parseCall, warn } from "./command";

/** Loaded on demand: every millisecond of start-up is added to the command that `run` wraps. */
const COMMANDS: Record<string, () => Promise<{ command: Command }>> = {
  serve: () => import("./serve"),
  run: () => import("./run"),
  hint: () => import("./hint"),
  model: () => import("./model"),
  record: () => import("./record"),
  simulate: () => import("./simulate"),
  status: () => import("./status"),
};

async function overview(): Promise<string> {
  const lines = ["Usage: prefetchd COMMAND [OPTIONS]", "", "Removes the time programs wait for cold files.", ""];
  for (const [name, load] of Object.entries(COMMANDS))
    lines.push(`  ${name.padEnd(10)}${(await load()).command.summary}`);
  return [...lines, "", '"prefetchd COMMAND --help" lists a command\'s options.'].join("\n");
}

async function main([name, ...rest]: string[]): Promise<number> {
  if (name === undefined) {
    console.error(await overview());
    return 2;
  }
  if (name === "help" && rest.length > 0) return main([rest[0], "--help"]);
  if (["help", "--help", "-h"].includes(name)) console.log(await overview());
  else if (name === "--version") console.log((await import("../daemon/version")).packageVersion());
  else if (Object.hasOwn(COMMANDS, name)) {
    const { command } = await COMMANDS[name]();
    const call = parseCall(name, command, rest);
    if (call.flags.help === undefined) return command.run(call);
    console.log(command.help);
  } else {
    throw new PrefetchdError("usage", `unknown command "${printable(name)}"; use ${Object.keys(COMMANDS).join(", ")}`);
  }
  return 0;
}

function failed(error: unknown): number {
  if (error instanceof PrefetchdError) warn(error.message);
  else if (errnoOf(error) !== undefined) warn(causeOf(error));
  else console.error(error);
  return error instanceof PrefetchdError && error.code === "usage" ? 2 : 1;
}

// An explicit exit, because a pool thread may be stuck on a dead mount.
void main(process.argv.slice(2)).catch(failed).then(process.exit);
