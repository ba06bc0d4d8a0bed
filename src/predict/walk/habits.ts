import { extensionOf, type Name } from "../names";
import { EVEN_CHANCE, WALK } from "../tuning";

/** One entry of a listed folder. */
export interface Item {
  readonly path: Name;
  readonly name: string;
  readonly isFolder: boolean;
  /** Its place in the file system's order. */
  readonly listed: number;
  readonly inode: number;
  /** Its place in the walker's order. */
  at: number;
  state: "unsent" | "sent" | "opened";
}

type Comparison = (a: Item, b: Item) => number;

/** As `grep -r` and `tar` take a folder, as `rsync` and a shell's glob do, and as `cp` does. */
const ORDERS: Comparison[] = [
  (a, b) => a.listed - b.listed,
  (a, b) => (a.name < b.name ? -1 : 1),
  (a, b) => a.inode - b.inode,
];

interface Tally {
  opened: number;
  skipped: number;
}

/** What one walker has shown of itself: the order in which it takes a folder's entries, and which of them it wants. */
export class Habits {
  /** Changes whenever what has been decided by these habits must be decided again. */
  epoch = 0;

  private readonly scores = ORDERS.map(() => 0);
  private order = 0;
  /** Above 0 if it takes a folder's files before any of its subfolders. */
  private filesFirst = 0;
  private readonly files: Tally = { opened: 0, skipped: 0 };
  private readonly folders: Tally = { opened: 0, skipped: 0 };
  /** Files by their extension, and folders by their name. Hidden entries are of one kind. */
  private readonly kinds = new Map<string, Tally>();

  get wantsFiles(): boolean {
    return this.files.opened > 0;
  }

  readonly compare: Comparison = (a, b) =>
    (this.filesFirst > 0 ? Number(a.isFolder) - Number(b.isFolder) : 0) || ORDERS[this.order](a, b);

  /** Two files of one folder, or two subfolders, were opened one after the other. Returns whether that kept to the order. */
  followed(first: Item, second: Item): boolean {
    const { scores } = this;
    for (const [index, order] of ORDERS.entries())
      scores[index] = Math.min(WALK.mostScore, scores[index] + (order(first, second) < 0 ? 1 : -WALK.disorderCost));
    const best = scores.indexOf(Math.max(...scores));
    if (scores[best] > scores[this.order]) {
      this.order = best;
      this.epoch++;
    }
    return ORDERS[this.order](first, second) < 0;
  }

  /** It has read a folder's files on past a subfolder, or has entered one before the folder's last file. */
  tookFilesFirst(did: boolean): void {
    const before = this.filesFirst > 0;
    this.filesFirst = Math.max(-WALK.mostScore, Math.min(WALK.mostScore, this.filesFirst + (did ? 1 : -1)));
    if (this.filesFirst > 0 !== before) this.epoch++;
  }

  count(item: Item, what: keyof Tally): void {
    const was = this.wants(item);
    const kind = kindOf(item);
    // A folder's name is remembered only once one has been skipped.
    const tally = this.kinds.get(kind) ?? { opened: 0, skipped: 0 };
    if (!item.isFolder || what === "skipped") this.kinds.set(kind, tally);
    tally[what]++;
    (item.isFolder ? this.folders : this.files)[what]++;
    if (!was && this.wants(item)) this.epoch++;
  }

  /** A kind that has not been met is as likely as its like. So a walker that has opened no file is given none. */
  wants(item: Item): boolean {
    const all = item.isFolder ? this.folders : this.files;
    const usual =
      all.opened === 0 ? Number(item.isFolder && all.skipped === 0) : all.opened / (all.opened + all.skipped);
    const { opened = 0, skipped = 0 } = this.kinds.get(kindOf(item)) ?? {};
    return (opened + usual) / (opened + skipped + 1) > EVEN_CHANCE;
  }
}

function kindOf({ name, isFolder, path }: Item): string {
  if (isFolder) return name.startsWith(".") ? "./" : name;
  return name.startsWith(".") ? "." : extensionOf(path);
}
