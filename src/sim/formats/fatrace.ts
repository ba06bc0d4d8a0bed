// fatrace does not say what a file is opened for. An open is a reference unless the file is then written and never
// read, so events are held back for a while before they go into the trace. A log has no sizes: a file is one block.
import type { Name } from "../../predict/names";
import { SPAN_BYTES, type TraceBuilder } from "../trace/builder";
import { HELD_EVENTS, TEXT } from "../tuning";
import { eventOf, type FileEvent } from "./fatrace-events";
import { broken, type LineReader, Pids, quoted, type TextFormat, Timestamps } from "./format";
import { Remarks } from "./remarks";

/** An open, or a read of a file whose open is not in the log. */
interface Use {
  process: number;
  /** The pid and the path. */
  key: string;
  path: Name;
  isRead: boolean;
  isWritten: boolean;
  isInTrace: boolean;
  /** The same process's previous open of the file, if that is not closed. */
  outer?: Use;
}

const MESSAGE = /^(?:\S*\/)?fatrace: /;

class Log implements LineReader {
  private readonly remarks = new Remarks();
  private readonly pids: Pids;
  private readonly times = new Timestamps();
  /** Uses, and times in microseconds. */
  private readonly held: (Use | number)[] = [];
  /** By key. */
  private readonly open = new Map<string, Use>();
  /** By path, the last open that is held. A shell opens a command's output, and the command may close it. */
  private readonly lastOpen = new Map<string, Use>();
  /** By pid, the key of its last use. Reads with no open are one use until the process turns to another file. */
  private readonly lastUse = new Map<number, string>();
  private strangersInRow = 0;

  constructor(private readonly builder: TraceBuilder) {
    this.pids = new Pids(builder);
  }

  read(line: string): void {
    const event = eventOf(line);
    if (event === undefined) {
      this.skip(line);
      return;
    }
    this.strangersInRow = 0;
    const { time, kinds, path } = event;
    if (time !== undefined) this.held.push(this.times.microseconds(time));
    const process = this.processOf(event);
    if (/[W+D<>]/.test(kinds)) this.remarks.add("left out writes and changes to folders");
    if (path !== undefined) this.follow(event, process, path as Name);
    else if (/[RO]|^$/.test(kinds)) this.remarks.add("left out events with no path");
    if (this.held.length >= 2 * HELD_EVENTS) this.release(HELD_EVENTS);
  }

  notes(): string[] {
    this.release(this.held.length);
    return this.remarks.lines();
  }

  /** A line is cut short at the end of a log, and broken by a newline in a file's name. */
  private skip(line: string): void {
    if (MESSAGE.test(line)) this.remarks.add("left out fatrace's warnings", 1, line);
    else if (++this.strangersInRow <= TEXT.titleLines) this.remarks.add("left out lines that are not events", 1, line);
    else throw broken(`${quoted(line)} is not like "name(pid): RO /path", nor are ${TEXT.titleLines} lines before it`);
  }

  private processOf({ pid, command, parent }: FileEvent): number {
    const program = `${command ?? "unknown"}\0\0\0process` as Name;
    const process = this.pids.find(pid);
    if (process === undefined) return this.pids.start(pid, program, parent && this.pids.find(parent));
    if (command === undefined || this.builder.processes[process].program === program) return process;
    this.lastUse.delete(pid);
    return this.pids.start(pid, program, process);
  }

  private follow({ pid, kinds }: FileEvent, process: number, path: Name): void {
    const [isOpen, isRead, isWrite, isClose] = ["O", "R", "W", "C"].map((kind) => kinds.includes(kind));
    const key = `${pid} ${path}`;
    let use = this.open.get(key);
    if (isOpen || (isRead && use === undefined && this.lastUse.get(pid) !== key)) {
      use = { process, key, path, isRead, isWritten: false, isInTrace: false, outer: use };
      this.held.push(use);
      this.lastUse.set(pid, key);
      if (isOpen) {
        this.open.set(key, use);
        this.lastOpen.set(path, use);
      } else this.remarks.add("took reads of files with no open in the log for opens");
    }
    if (use !== undefined) use.isRead ||= isRead;
    const written = isWrite ? (use ?? (isClose ? this.lastOpen.get(path) : undefined)) : undefined;
    if (written !== undefined) this.markWritten(written);
    if (!isClose) return;
    if (use?.outer === undefined) this.open.delete(key);
    else this.open.set(key, use.outer);
    if (this.lastOpen.get(path) === use) this.lastOpen.delete(path);
    if (this.lastUse.get(pid) === key) this.lastUse.delete(pid);
  }

  private markWritten(use: Use): void {
    if (use.isInTrace && !use.isRead && !use.isWritten)
      this.remarks.add("kept opens whose first write came much later");
    use.isWritten = true;
  }

  private release(count: number): void {
    for (const item of this.held.splice(0, count)) {
      if (typeof item === "number") {
        this.builder.advanceTo(item);
        continue;
      }
      item.isInTrace = item.isRead || !item.isWritten;
      if (item.isInTrace) this.builder.range(item.process, item.path, 0, SPAN_BYTES, true);
      else this.remarks.add("left out files that were opened to be written");
      if (this.lastOpen.get(item.path) === item) this.lastOpen.delete(item.path);
      // A log that is filtered has no closes, and would otherwise keep all of its opens in memory.
      item.outer = undefined;
      const isForgotten = !item.isInTrace || this.open.size > HELD_EVENTS;
      if (isForgotten && this.open.get(item.key) === item) this.open.delete(item.key);
    }
  }
}

export const fatrace: TextFormat = {
  starts: (line) => eventOf(line) !== undefined || MESSAGE.test(line),
  open: (builder) => new Log(builder),
};
