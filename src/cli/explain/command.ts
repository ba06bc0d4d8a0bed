import { Link } from "../../client/link";
import { socketsToTry } from "../../client/locations";
import { checkWatched, resolveSettings, type Settings } from "../../daemon/settings";
import { PrefetchdError } from "../../protocol/errors";
import type { ProgramStatus, Status } from "../../protocol/status";
import { type Command, print } from "../command";
import { optionsFor, toggle, under } from "../options";
import { endLike } from "../process/child";
import { programsNamed } from "./match";
import { explainNothing, explainPrograms } from "./text";

export const command: Command = {
  summary: "say what each program waited for and gained, or why it did not",
  help: `Usage: prefetchd explain [OPTIONS] [PROGRAM]
       prefetchd explain [OPTIONS] -- COMMAND [ARGUMENT...]

Says how long your programs have waited for cold files since the daemon started, what prefetching
saved and cost them, and why nothing was done where nothing was. PROGRAM is the name or path of an
executable or a script. After --, it runs COMMAND as prefetchd run would, and then explains that run.`,
  examples: ["prefetchd explain python3", "prefetchd explain -- npm test"],
  options: {
    json: toggle("print JSON"),
    ...optionsFor("socket", "state-dir"),
    ...under("For a COMMAND with no daemon", optionsFor("cache-size", "watch", "include", "exclude", "observer")),
  },
  operands: "any",
  async run({ flags, operands, afterDashes }): Promise<number> {
    const settings = resolveSettings(flags);
    const show = (programs: ProgramStatus[], otherwise: string): Promise<boolean> =>
      print(flags.json ? `${JSON.stringify({ programs })}\n` : explainPrograms(programs) || `${otherwise}\n`);
    if (afterDashes === undefined ? operands.length > 1 : afterDashes !== operands.length || afterDashes === 0)
      throw new PrefetchdError(
        "usage",
        'explain takes one PROGRAM, or a COMMAND after --; see "prefetchd explain --help"',
      );
    if (afterDashes !== undefined) {
      checkWatched(settings);
      const { end, programs } = await (await import("./one-run")).explainRun(operands, settings);
      if (programs !== undefined) await show(programs, "Nothing was observed, so there is nothing to explain.");
      return endLike(end);
    }
    const status = await statusOf(settings);
    await show(
      operands.length === 0 ? status.programs : programsNamed(operands[0], status.programs),
      explainNothing(status, operands[0]),
    );
    return 0;
  },
};

async function statusOf(settings: Settings): Promise<Status> {
  const link = await Link.open(socketsToTry(settings));
  const status = (await link.request({ op: "status" })).status as Status;
  link.close();
  if (status.programs !== undefined) return status;
  throw new PrefetchdError("failed", `the running daemon, ${status.version}, keeps no figures by program; restart it`);
}
