import { Unusable } from "../../formats/unusable";
import type { BytePath } from "../../protocol/paths";
import { entryOf } from "../../protocol/requests";
import { warn } from "../command";
import { PATHS_PER_REQUEST } from "../tuning";
import { type Chunks, readList } from "./list-source";

/**
 * Sends a list as `hint` requests, to a daemon that has not been restarted since it was upgraded and has no `list`. Such a
 * daemon walks no folder, and does not say what is missing. Resolves to the number of hints.
 */
export async function hintPlainly(
  list: string,
  chunks: Chunks,
  isNulSeparated: boolean,
  directory: BytePath | undefined,
  send: (request: object) => Promise<unknown>,
): Promise<number> {
  const unusable = Object.assign(new Unusable(), { directory });
  let count = 0;
  for await (const reads of readList(list, chunks, isNulSeparated, unusable)) {
    for (let at = 0; at < reads.length; at += PATHS_PER_REQUEST)
      await send({ op: "hint", reads: reads.slice(at, at + PATHS_PER_REQUEST).map(entryOf) });
    count += reads.length;
  }
  if (unusable.count > 0) warn(unusable.describe(count + unusable.count));
  return count;
}
