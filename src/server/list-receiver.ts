import { PathListParser } from "../formats/path-list";
import type { Credentials } from "../kernel/addon";
import type { ListRequest, Read } from "../protocol/requests";
import { ListReader } from "../trees/list-reader";
import type { HintedList } from "./hinted-list";

/** Takes the chunks of one list, which may be cut anywhere. */
export class ListReceiver {
  private readonly parser: PathListParser;
  private readonly reader: ListReader;

  constructor(
    { nulSeparated, directory }: Pick<ListRequest, "nulSeparated" | "directory">,
    credentials: Credentials,
    private readonly hinted: HintedList,
  ) {
    this.parser = new PathListParser(nulSeparated);
    this.reader = new ListReader(directory, credentials);
    hinted.unusable.directory = directory;
  }

  /** Gives the number of entries that were accepted. The next chunk must wait for that. */
  take({ bytes, end }: Pick<ListRequest, "bytes" | "end">): Accepted | Promise<Accepted> {
    const { parser, hinted } = this;
    const lines = parser.push(bytes).concat(end ? parser.push() : []);
    const reads = this.reader.read(lines, (at, cause) => hinted.skip(lines[at], cause));
    const add = (some: Read[]): Accepted => {
      hinted.add(some, end);
      return { accepted: some.length };
    };
    return reads instanceof Promise ? reads.then(add) : add(reads);
  }
}

interface Accepted {
  accepted: number;
}
