import type { Engine } from "../../daemon/engine";
import type { Learning } from "../../daemon/learning";
import { tuneRuntimeSoon } from "../../daemon/runtime";
import type { Settings } from "../../daemon/settings";
import { warn } from "../command";

/** An engine inside this command, for when no daemon serves it. */
export async function startOwnEngine(settings: Settings): Promise<Engine> {
  tuneRuntimeSoon();
  void (await import("../../kernel/addon")).preparePool(0);
  const { Engine, engineOptions } = await import("../../daemon/engine");
  return new Engine(engineOptions(settings));
}

/** As `startOwnEngine`, with learning on its event loop. It has yet to be told what to observe. */
export async function startOwnLearning(settings: Settings): Promise<Learning> {
  const engine = await startOwnEngine(settings);
  const { Learning } = await import("../../daemon/learning");
  const { Guesses } = await import("../../daemon/guesses");
  const guesses = new Guesses(engine, (reports) => learning.reported(reports));
  const learning: Learning = new Learning(settings, true, {
    guessed: (message, credentials) => guesses.apply(message, credentials),
    changed: () => {},
    warn,
  });
  return learning;
}
