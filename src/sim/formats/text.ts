import { detectEncoding } from "../../formats/text-encoding";
import { PrefetchdError } from "../../protocol/errors";
import { pathFromText } from "../../protocol/paths";
import type { TraceBuilder } from "../trace/builder";
import { TEXT } from "../tuning";
import { csv } from "./csv";
import { trimmed } from "./csv-columns";
import { fatrace } from "./fatrace";
import { broken, type FormatOptions, type LineReader, quoted } from "./format";
import { numbers } from "./numbers";
import { recording } from "./recording";
import { strace } from "./strace";

export const TEXT_FORMATS = { prefetchd: recording, blocks: numbers, strace, fatrace, csv };
export type TextFormatName = keyof typeof TEXT_FORMATS;

/** Comments, but not a spreadsheet's errors; and lines with no letter or digit, such as `*` and its empty rows. */
const MARKER = /^(#(?!(DIV\/0!|N\/A|VALUE!|REF!|NUM!|NAME\?)([,;\t]|$))|[^0-9A-Za-z]*$)/;
/** Data of no known format, which must not pass for a title. */
const LIKE_DATA = /^["']?[-+]?\d\S*$|^[-+\d\s.,;|"]+$|([,;\t]\d+){3}$/;
const UTF8_MARK = "\xef\xbb\xbf";

/** Finds a text trace's format, and hands it each line. */
export class TextTrace {
  private reader: LineReader | undefined;
  private lineNumber = 0;
  private readonly title: { line: string; number: number }[] = [];

  constructor(
    private readonly builder: TraceBuilder,
    private readonly options: FormatOptions,
    private readonly format: TextFormatName | undefined,
  ) {}

  /** Resolves to notes for the user. */
  async read(start: Buffer, chunks: AsyncIterable<Buffer>): Promise<string[]> {
    const encoding = detectEncoding(start);
    const utf16 = encoding === "utf-8" ? undefined : new TextDecoder(encoding);
    let rest = "";
    for await (const chunk of chunks) {
      const text = this.skim(
        rest + (utf16 ? pathFromText(utf16.decode(chunk, { stream: true })) : chunk.toString("latin1")),
      );
      // A carriage return at the very end may be half of a line's end.
      const lines = text.split(text.includes("\r") ? /\r*\n|\r(?!\r*$)/ : "\n");
      rest = lines.pop() as string;
      for (const line of lines) this.take(line);
      if (rest.length > TEXT.lineBytes) this.take(rest);
    }
    this.take(rest.replace(/\r+$/, ""));
    const [first] = this.title;
    if (this.reader === undefined && first !== undefined) throw this.unknown();
    const skipped =
      first === undefined ? [] : [`took ${this.title.length} line(s) from line ${first.number} for a title`];
    return [...skipped, ...(this.reader?.notes?.() ?? [])];
  }

  /** Returns what the reader left. */
  private skim(text: string): string {
    const { lines = 0, length = 0 } = this.reader?.skim?.(text) ?? {};
    this.lineNumber += lines;
    return text.slice(length);
  }

  private take(raw: string): void {
    this.lineNumber++;
    const code = raw.charCodeAt(0);
    const line = trimmed(raw.startsWith(UTF8_MARK) ? raw.slice(UTF8_MARK.length) : raw);
    if (!(code >= 48 && code <= 57) && MARKER.test(line)) return;
    try {
      if (line.length > TEXT.lineBytes) throw broken(`it is longer than ${TEXT.lineBytes} bytes`);
      this.reader ??= this.detect(line);
      // A tab at the start may end an empty cell.
      this.reader?.read(raw.startsWith("\t") && raw.includes("\t", raw.search(/[^\t]/)) ? raw : line);
    } catch (error) {
      if (!(error instanceof PrefetchdError)) throw error;
      throw broken(`line ${this.lineNumber}: ${error.message}`);
    }
    if (this.title.length > TEXT.titleLines) throw this.unknown();
  }

  private detect(line: string): LineReader | undefined {
    const candidates = this.format === undefined ? Object.values(TEXT_FORMATS) : [TEXT_FORMATS[this.format]];
    const format = candidates.find(({ starts }) => starts(line, this.options));
    if (format !== undefined) return format.open(this.builder, this.options);
    if (LIKE_DATA.test(line)) throw broken(`${quoted(line)} is not one block number, and no header names its columns`);
    this.title.push({ line, number: this.lineNumber });
    return undefined;
  }

  private unknown(): PrefetchdError {
    const [{ line, number }] = this.title;
    const kinds =
      this.format ?? "a recording, block numbers, strace, fatrace, or CSV with an offset, block or path column";
    return broken(`line ${number}: ${quoted(line)} does not start a trace of ${kinds}`);
  }
}
