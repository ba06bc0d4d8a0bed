import { setFlagsFromString } from "node:v8";

/**
 * By default V8 spends half a second of processor time optimising the engine during its first big
 * job, just when the reader wants every core. Without inlining it is about half that, and the
 * result is as fast. A command's own engine seldom lives to repay even that, so it compiles later.
 */
export function tuneRuntime(life: "long" | "short"): void {
  setFlagsFromString("--no-turbo-inlining");
  // Fewer collections while the young generation grows to its usual size.
  setFlagsFromString("--semi-space-growth-factor=16");
  if (life === "short") setFlagsFromString("--interrupt-budget=2000000");
}
