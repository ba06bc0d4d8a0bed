import { posix } from "node:path";
import type { Invocation } from "../kernel/processes";
import { type BytePath, hashOf } from "../protocol/paths";

/**
 * What a symbol stands for: a file's path, a directory's path with a slash after it, or a program.
 * A program is its executable, script and subcommand with a NUL after each, and then how it was seen.
 */
export type Name = BytePath;

/** The symbol that follows a process's last open. It has no partition. */
export const END = 0;
/** Opens whose process is not known. */
export const UNKNOWN_PROGRAM = "\0\0\0unknown" as Name;

const INTERPRETER =
  /\/(node|nodejs|deno|bun|python|pypy|perl|ruby|php|lua|java|Rscript|julia|tclsh|(ba|da|z|k|a)?sh)[\d.]*$/;
/** An interpreter's options whose next word is not the script. */
const TAKES_VALUE = /^(-r|--require|--import|--loader|-W|-X|-cp|-classpath|-o)$/;
/** Those whose next word is code or a module, and so is no path. */
const TAKES_CODE = /^(-[a-z]*c|-e|-m|-p|--eval)$/;
/**
 * Other spellings of those, by interpreter: mostly letters that are run together, as in `python -Sc` and `perl -ne`. They are
 * kept apart because release 0.1.0 took their code for a script, and the programs that it stored must still be found.
 */
const ALSO_TAKES_CODE: [interpreter: RegExp, option: RegExp][] = [
  [/sh[\d.]*$/, /^-[a-zA-Z]*c[a-zA-Z]*$/],
  [/(python|pypy)[\d.]*$/, /^-[bBdEiIOPqsSuvx]+[cm]$/],
  [/(perl|ruby|julia)[\d.]*$/, /^-[acilnpstTwWX\d]*[eE]$/],
  [/(node|nodejs|bun)[\d.]*$/, /^(-pe|--print)$/],
  [/php[\d.]*$/, /^(-[BER]|--run)$/],
];
/** Options that often come before a subcommand, as in `git -C dir status`, `make -j2 test` and `npm --prefix=dir test`. */
const TAKES_ONE_VALUE = /^-[cC]$/;
const HOLDS_ITS_VALUE = /^(-[a-zA-Z]\d+|--[^=]+=.+)$/s;
const SUBCOMMAND = /^[a-z][a-z-]{0,31}$/;
const CACHE_TOOL = /\/(vmtouch|fincore)$/;
/** Any copy of the command, since a user's may not be the daemon's. */
const OWN_SCRIPT = /\/(prefetchd|dist\/cli\/main\.js)$/;
const OWN_CACHE_TOOLS = ["warm", "evict", "resident", "pin", "vmtouch", "doctor"];

/** A 48-bit hash, never `END`, so processes that share a model agree without a table. It is stored, and must not change. */
export function symbolOf(name: Name): number {
  return hashOf(name);
}

export function isProgram(name: Name): boolean {
  return name.includes("\0");
}

export function isFile(name: Name): boolean {
  return !isProgram(name) && !name.endsWith("/");
}

/** The folder that holds a file or a folder, with its slash. */
export function folderOf(name: Name): Name {
  return name.slice(0, name.lastIndexOf("/", name.length - 2) + 1) as Name;
}

/** With its dot; empty if there is none. */
export function extensionOf(name: Name): string {
  const dot = name.lastIndexOf(".");
  return dot > name.lastIndexOf("/") + 1 ? name.slice(dot) : "";
}

/**
 * The same for programs that differ only in their folders, their image or the version in their executable's name. It is
 * stored, and must not change.
 */
export function familyOf(program: Name): number {
  const [executable, script = "", subcommand = "", seenAs = ""] = program.split("\0");
  const parts = [
    posix.basename(executable).replace(/[-.\d]+$/, ""),
    posix.basename(script),
    subcommand,
    seenAs.split("-")[0],
  ];
  return symbolOf(parts.join("\0") as Name);
}

/** How a process in a container is seen, so that images with the same entry point have programs of their own. */
export function seenIn(image: string): `container-${string}` {
  return `container-${symbolOf(image as Name).toString(16)}`;
}

/**
 * Every program opens the same loader and libc first, and every script the same interpreter, so
 * opens alone tell them apart too late. Other arguments are left out: they name this run's data.
 *
 * An option's value may be a secret, and nothing says which options take one, or how many. So a word
 * that may be one is used only if `isStored` says that the model has a program of that very name
 * already, as it may from release 0.1.0, or from a run that gave the word before any option.
 */
export function programName(
  { executable, words, directory }: Invocation,
  seenAs: "process" | "run" | `container-${string}`,
  isStored: (name: Name) => boolean = () => false,
): Name {
  let script = "";
  let at = 1;
  let safeScript: string | undefined = "";
  if (INTERPRETER.test(executable)) {
    while (words[at]?.startsWith("-") && !TAKES_CODE.test(words[at])) at += TAKES_VALUE.test(words[at]) ? 2 : 1;
    const takesCode = TAKES_CODE.test(words[at] ?? "");
    if (takesCode) script = `${words[at++]} ${abbreviate(words[at] ?? ("" as Name))}`;
    else if (at < words.length) script = posix.resolve(directory, words[at]);
    const options = words.slice(1, at);
    const codeOption = takesCode || script === "" ? undefined : otherCodeOption(executable, options);
    if (codeOption !== undefined) safeScript = `${codeOption} ${abbreviate(words[at])}`;
    else safeScript = script !== "" && mayBeValue(executable, options, words[at] ?? "") ? undefined : script;
    at++;
  }
  const nameOf = (ofScript: string, among: string[]): Name =>
    `${executable}\0${ofScript}\0${among.find((word) => SUBCOMMAND.test(word)) ?? ""}\0${seenAs}` as Name;
  const rest = words.slice(at);
  const full = nameOf(script, rest);
  const safe = safeScript === undefined ? nameOf("", []) : nameOf(safeScript, leadingOperands(rest));
  return full === safe || isStored(full) ? full : safe;
}

function otherCodeOption(executable: string, options: string[]): string | undefined {
  const spelling = ALSO_TAKES_CODE.find(([interpreter]) => interpreter.test(executable))?.[1];
  return options.find((option) => spelling?.test(option));
}

/** Whether the word that was taken for an interpreter's script or code may be a value of one of the `options` before it. */
function mayBeValue(executable: string, options: string[], word: string): boolean {
  // When the script comes from stdin, the words that follow are its own.
  if (options.includes("-") || (executable.endsWith("sh") && options.includes("-s"))) return true;
  const option = options.at(-1) ?? "";
  if (!option.startsWith("-") || TAKES_CODE.test(option)) return false;
  return word.includes("=") || (/^--[^=]+$/.test(option) && !/[./]/.test(word));
}

/** The operands before the first option of which it is not known where its values end. */
function leadingOperands(words: string[]): string[] {
  const operands: string[] = [];
  for (let at = 0; at < words.length; at++) {
    if (!words[at].startsWith("-")) operands.push(words[at]);
    else if (TAKES_ONE_VALUE.test(words[at])) at++;
    else if (!HOLDS_ITS_VALUE.test(words[at])) break;
  }
  return operands;
}

/** Whether a program opens files to look at the page cache or to change it. A guess would falsify or undo its work. */
export function isCacheTool(program: Name): boolean {
  const [executable, script, subcommand] = program.split("\0");
  return CACHE_TOOL.test(executable) || (OWN_SCRIPT.test(script) && OWN_CACHE_TOOLS.includes(subcommand));
}

/** Code on a command line may hold a secret, so only a module's name is kept as it is. */
function abbreviate(code: Name): string {
  return /^[\w.]{0,64}$/.test(code) ? code : `#${symbolOf(code).toString(16)}`;
}
