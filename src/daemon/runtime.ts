import { setFlagsFromString } from "node:v8";

/**
 * By default V8 compiles a function when it is first called, and then spends half a second of
 * processor time optimising the engine: both during the first job, just when its reader wants
 * every core. Without inlining that cost is about half, and the result is as fast.
 */
const ALWAYS = ["--no-turbo-inlining", "--semi-space-growth-factor=16"];
const BY_LIFE = {
  /** The daemon compiles everything while no one waits. Its heap would otherwise grow fourfold between collections. */
  long: [
    "--no-lazy",
    "--always-sparkplug",
    "--no-lazy-feedback-allocation",
    "--interrupt-budget=400000",
    "--heap-growing-percent=30",
  ],
  /** A command's own engine seldom lives to repay optimising. */
  short: ["--interrupt-budget=2000000"],
};

/** Call before the engine's modules are loaded. */
export function tuneRuntime(life: keyof typeof BY_LIFE): void {
  for (const flag of [...ALWAYS, ...BY_LIFE[life]]) setFlagsFromString(flag);
}
