import { absolutePath, type BytePath, pathProblem, printablePath } from "../protocol/paths";
import { MAX_WARNINGS } from "./tuning";

/** Makes a list's entries absolute. One that the daemon would refuse is named and skipped, and the others are kept. */
export class EntryChecker {
  private directory: BytePath | undefined;
  private warnings = 0;

  /** `findDirectory` is asked only if an entry is relative. */
  constructor(
    private readonly findDirectory: () => BytePath | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  accept(entries: readonly BytePath[]): BytePath[] {
    return entries.map((entry) => this.absolute(entry)).filter((path) => this.check(path));
  }

  private absolute(entry: BytePath): BytePath {
    if (entry[0] === "/") return entry;
    this.directory ??= this.findDirectory();
    return this.directory === undefined ? entry : absolutePath(entry, this.directory);
  }

  private check(path: BytePath): boolean {
    const problem = pathProblem(path);
    if (problem === undefined) return true;
    if (this.warnings++ < MAX_WARNINGS)
      this.warn(`skipping ${printablePath(path.slice(0, 80) as BytePath)}: it ${problem}`);
    return false;
  }
}
