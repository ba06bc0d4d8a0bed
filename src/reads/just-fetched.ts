import { State } from "../cache/block-table";
import type { StreamContext } from "../hints/stream-context";
import { PAGE_BYTES } from "../kernel/addon";
import { nowUs } from "../kernel/clock";
import type { Inspected } from "../kernel/inspect";
import type { Read } from "../protocol/requests";
import { JUST_FETCHED_US } from "./tuning";

/**
 * What an open would find of a small shared file that has just been fetched whole, which saves that open. It decides only the
 * size of the buffer and what enters the books. The copy opens the file with the client's rights and reads it as it is then.
 */
export function recallJustFetched(context: StreamContext, { path, offset, length }: Read): Inspected | undefined {
  const { manager, store, storeName, credentials } = context;
  const file = storeName === "shared" ? store.files.find(storeName, credentials, path) : undefined;
  if (file?.blocks !== 1 || length === 0 || offset >= file.sizeBytes) return undefined;
  const { state, charge, pages, device, movedAtUs } = manager.blocks;
  const block = file.first;
  const isWhole = file.sizeBytes <= pages[block] * PAGE_BYTES;
  const isFresh = state[block] === State.Resident && charge[block] > 0 && nowUs() - movedAtUs[block] < JUST_FETCHED_US;
  if (!isWhole || !isFresh) return undefined;
  const { deviceNumber, isRemote } = store.disks[device[block]];
  return {
    probedAtUs: movedAtUs[block],
    errno: 0,
    identity: file.identity,
    deviceNumber,
    inode: 0,
    sizeBytes: file.sizeBytes,
    revision: 0,
    stamp: 0,
    isDevice: false,
    isRemote,
    missing: [],
  };
}
