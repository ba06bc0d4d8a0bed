import type { Command } from "./command";

/** Loaded on demand: a command should not wait for the others' modules. */
export const COMMANDS: Record<string, () => Promise<{ command: Command }>> = {
  serve: () => import("./serve"),
  run: () => import("./run"),
  hint: () => import("./hint"),
  status: () => import("./status"),
  warm: () => import("./warm"),
  evict: () => import("./evict"),
  resident: () => import("./resident"),
  pin: () => import("./pin"),
  model: () => import("./model"),
  record: () => import("./record"),
  simulate: () => import("./simulate"),
  doctor: () => import("./doctor"),
};
