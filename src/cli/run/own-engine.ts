import type { Engine } from "../../daemon/engine";
import type { Settings } from "../../daemon/settings";

/** An engine inside this command, for when no daemon serves it. The runtime is tuned before the engine loads. */
export async function startOwnEngine(settings: Settings): Promise<Engine> {
  (await import("../../daemon/runtime")).tuneRuntime("short");
  void (await import("../../kernel/addon")).preparePool(0);
  const { Engine, engineOptions } = await import("../../daemon/engine");
  return new Engine(engineOptions(settings));
}
