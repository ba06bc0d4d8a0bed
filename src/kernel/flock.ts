import { loadCompiled } from "./compiled";

/** flock(2), shared or exclusive; "nb" does not block. Its package is loaded at the first call. */
export function flockSync(fd: number, how: "ex" | "exnb" | "shnb"): void {
  loadCompiled(() => require("fs-ext") as typeof import("fs-ext")).flockSync(fd, how);
}
