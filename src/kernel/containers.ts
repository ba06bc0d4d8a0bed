// What /proc shows of a process whose root is not ours.
import { readlinkSync, statSync } from "node:fs";
import { asFolder, type BytePath, isWithin, pathToBytes } from "../protocol/paths";
import { readOrEmpty } from "./kernel-text";
import { foldersOfOverlay, type Mount, parseMounts, readMounts, realFolder } from "./mounts";

/** Docker gives each container a layer of its own beneath the writable one. */
const OWN_LAYER = /-init\/diff\/$/;

export interface Container {
  /** Tells its root from those of other containers that are running. */
  readonly root: string;
  /** The same for all containers whose roots are made of the same layers. */
  readonly image: string;
  /** Our name for each of its layers and volumes, and its own. The longest of ours comes first. */
  readonly folders: [ours: BytePath, theirs: BytePath][];
}

const OWN_ROOT = rootOf("self");

/** Nothing for a process that sees our files under our names. `known` is returned if the process is in that one. */
export function containerOf(pid: number, known: Container | undefined): Container | undefined {
  const root = rootOf(String(pid));
  if (root === undefined || root === known?.root) return known;
  if (root === OWN_ROOT || isChrooted(pid)) return undefined;
  const [ours, theirs] = [readMounts(), parseMounts(readOrEmpty(`/proc/${pid}/mountinfo`))];
  const folders = [...theirs].flatMap(([point, mount]) =>
    ourNamesOf(mount, ours).map((name): Container["folders"][number] => [name, point]),
  );
  const top = theirs.get("/" as BytePath);
  const layers = top === undefined ? [] : foldersOfOverlay(top, "lower").map(realLayer);
  const image =
    layers.length > 0 ? layers.filter((layer) => !OWN_LAYER.test(layer)).join(":") : `${top?.source} ${top?.root}`;
  return { root, image, folders: folders.sort(([a], [b]) => b.length - a.length) };
}

/** A path as the container sees it. One that is in none of its folders was reported by its overlay, under that name. */
export function nameInside({ folders }: Container, path: BytePath): BytePath {
  for (const [ours, theirs] of folders) {
    if (path.startsWith(ours)) return (theirs + path.slice(ours.length)) as BytePath;
    // A single file can be mounted too.
    if (`${path}/` === ours) return theirs.slice(0, -1) as BytePath;
  }
  return path;
}

function ourNamesOf(mount: Mount, ours: Map<BytePath, Mount>): BytePath[] {
  const inner = asFolder(mount.root ?? ("/" as BytePath));
  const layers = [...foldersOfOverlay(mount, "lower"), ...foldersOfOverlay(mount, "upper")];
  const names = layers.map((layer) => realLayer(layer) + inner.slice(1));
  for (const [point, { device, root = "/" as BytePath }] of ours) {
    if (device === mount.device && isWithin(inner, root)) names.push(point + inner.slice(asFolder(root).length));
  }
  return names as BytePath[];
}

/** Docker names layers by short links. */
function realLayer(layer: BytePath): BytePath {
  return realFolder(pathToBytes(layer).toString());
}

/** Its root is a folder of ours, and /proc names its files as we do. */
function isChrooted(pid: number): boolean {
  try {
    return readlinkSync(`/proc/${pid}/root`) !== "/";
  } catch {
    return true;
  }
}

function rootOf(pid: string): string | undefined {
  try {
    const status = statSync(`/proc/${pid}/root/`, { throwIfNoEntry: false });
    return status && `${status.dev} ${status.ino}`;
  } catch {
    return undefined;
  }
}
