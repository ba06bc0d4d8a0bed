import type { Command } from "./command";

/** Loaded on demand: a command should not wait for the others' modules. */
export const COMMANDS: Record<string, () => Promise<{ command: Command }>> = {
  serve: () => import("./serve"),
  reload: () => import("./reload"),
  run: () => import("./run/command"),
  hint: () => import("./hint"),
  status: () => import("./status/command"),
  explain: () => import("./explain/command"),
  warm: () => import("./trees/warm"),
  evict: () => import("./trees/evict"),
  resident: () => import("./trees/resident"),
  pin: () => import("./pin/command"),
  vmtouch: () => import("./trees/vmtouch"),
  model: () => import("./model/command"),
  record: () => import("./record/command"),
  simulate: () => import("./simulate/command"),
  doctor: () => import("./doctor"),
};

export async function allCommands(): Promise<Record<string, Command>> {
  const commands: Record<string, Command> = {};
  for (const [name, load] of Object.entries(COMMANDS)) commands[name] = (await load()).command;
  return commands;
}
