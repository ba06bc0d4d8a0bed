import { setFlagsFromString } from "node:v8";

/**
 * By default V8 spends half a second of processor time optimising the engine during its first big
 * job, just when the reader wants every core. These make it compile less, and later.
 */
export function tuneRuntime(): void {
  setFlagsFromString("--no-turbo-inlining");
  setFlagsFromString("--interrupt-budget=1000000");
}
