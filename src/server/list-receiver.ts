import { EntryChecker } from "../formats/entry-checker";
import { PathListParser } from "../formats/path-list";
import { type ListRequest, type Read, wholeFile } from "../protocol/requests";

/** Turns the chunks of one list, which may be cut anywhere, into reads. */
export class ListReceiver {
  private readonly parser: PathListParser;
  private readonly checker: EntryChecker;
  private readonly warnings: string[] = [];

  /** The first chunk says how the whole list is to be read. */
  constructor({ nulSeparated, directory }: ListRequest) {
    this.parser = new PathListParser(nulSeparated);
    this.checker = new EntryChecker(
      () => directory,
      (message) => this.warnings.push(message),
    );
  }

  take({ bytes, end }: ListRequest): { reads: Read[]; warnings: string[] } {
    const entries = this.parser.push(bytes).concat(end ? this.parser.push() : []);
    return { reads: this.checker.accept(entries).map(wholeFile), warnings: this.warnings.splice(0) };
  }
}
