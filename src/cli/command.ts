import { writeSync } from "node:fs";
import { didYouMean, type Parser } from "../formats/values";
import { PrefetchdError } from "../protocol/errors";
import { printable } from "../protocol/paths";

export interface Call {
  flags: Record<string, string | string[] | true | undefined>;
  operands: string[];
}

export interface Command {
  summary: string;
  help: string;
  options: Record<string, "value" | "list" | "switch">;
  /** What its first operand may be, if that is a fixed word. */
  actions?: string[];
  /** Options by their letters, which may be run together as in `-vt`. */
  letters?: Record<string, string>;
  /** "command": the first operand ends the options, and the rest belong to it. */
  operands: "none" | "any" | "command";
  /** Resolves to the exit status. */
  run(call: Call): Promise<number>;
}

/** Whether this value of `--files` means stdin. */
export function isStdin(list: string): boolean {
  return list === "-" || list === "-0";
}

/** Written directly: opening `process.stderr` would make a pipe that a child shares non-blocking. */
export function warn(message: string): void {
  try {
    writeSync(2, `prefetchd: ${message}\n`);
  } catch {
    // There is nowhere left to say it.
  }
}

/** Resolves once the text is written, or its reader has gone. */
export function print(text: string): Promise<boolean> {
  if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", () => {});
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}

/** Not `util.parseArgs`, which can neither stop at the first operand nor take "-0" as a value. */
export function parseCall(name: string, command: Command, given: readonly string[]): Call {
  const words = [...given];
  const wrong = (problem: string): Error =>
    new PrefetchdError("usage", `${problem}${problem.endsWith("?") ? " See" : "; see"} "prefetchd ${name} --help"`);
  const options: Command["options"] = { ...command.options, help: "switch" };
  const letters: Record<string, string> = { h: "help", 0: "null", ...command.letters };
  const call: Call = { flags: {}, operands: [] };
  let at = 0;
  for (; at < words.length && words[at] !== "--"; at++) {
    const word = words[at];
    if (word === "-" || !word.startsWith("-")) {
      if (command.operands === "command") break;
      call.operands.push(word);
      continue;
    }
    const long = letters[word[1]];
    if (Object.hasOwn(options, long) && word.length > 2 && options[long] === "switch")
      words.splice(at + 1, 0, `-${word.slice(2)}`);
    const spelled =
      long === undefined
        ? word
        : `--${long}${options[long] !== "switch" && word.length > 2 ? `=${word.slice(2)}` : ""}`;
    const [, flag = "", attached] = /^--([^=]+)(?:=(.*))?$/s.exec(spelled) ?? [];
    if (!Object.hasOwn(options, flag)) {
      const near =
        word.length > 2
          ? didYouMean(
              word.split("=")[0],
              Object.keys(options).map((one) => `--${one}`),
            )
          : "";
      throw wrong(`unknown option "${printable(word)}"${near}`);
    }
    if (options[flag] === "switch") {
      if (attached !== undefined) throw wrong(`--${flag} takes no value`);
      call.flags[flag] = true;
    } else {
      if (options[flag] === "value" && call.flags[flag] !== undefined) throw wrong(`--${flag} is given twice`);
      if (attached === undefined && (words[at + 1] ?? "--").startsWith("--")) throw wrong(`--${flag} needs a value`);
      const value = attached ?? words[++at];
      call.flags[flag] =
        options[flag] === "list" ? [...((call.flags[flag] as string[] | undefined) ?? []), value] : value;
    }
  }
  call.operands = call.operands.concat(words.slice(words[at] === "--" ? at + 1 : at));
  if (command.operands === "none" && call.operands.length > 0) {
    throw wrong(`unexpected argument "${printable(call.operands[0])}"`);
  }
  return call;
}

/** A flag's value, if it was given. */
export function flagValue<Value>(flags: Call["flags"], name: string, parse: Parser<Value>): Value | undefined {
  try {
    return flags[name] === undefined ? undefined : parse([flags[name]].flat().join(","));
  } catch (error) {
    throw new PrefetchdError("usage", `--${name} ${(error as Error).message}`);
  }
}
