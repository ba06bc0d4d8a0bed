import { LIMITS } from "../protocol/limits";
import { type BytePath, pathFromText } from "../protocol/paths";
import { detectEncoding, ENCODING_SAMPLE_BYTES } from "./text-encoding";
import { MAX_UNFINISHED_BYTES } from "./tuning";

const SPACE = 32;
const UTF8_MARK = "\xef\xbb\xbf";
const SEPARATORS = [
  { sign: /\0/, separator: "\0" },
  { sign: /^[^\n]*\r\n/, separator: /\r?\n/ },
  // A carriage return may then be part of a name, as in the `Icon\r` of macOS.
  { sign: /\n/, separator: "\n" },
];

/**
 * Reads a list of paths as it arrives. Entries end at a NUL if the list's start has one, else at
 * a line end. UTF-16 and a byte order mark are recognised; all other bytes are kept as they are.
 */
export class PathListParser {
  private start: Buffer | undefined = Buffer.alloc(0);
  private utf16: InstanceType<typeof TextDecoder> | undefined;
  private separator: string | RegExp | undefined;
  private unfinished = "";

  /** `asLines` keeps blank lines, so that they can be counted, and long ones. */
  constructor(
    nulSeparated: boolean,
    private readonly asLines = false,
  ) {
    if (nulSeparated) this.separator = "\0";
  }

  /** The paths that `chunk` completes. Without one, the list has ended. */
  push(chunk?: Buffer): BytePath[] {
    const text = this.unfinished + this.decode(chunk);
    this.separator ??= SEPARATORS.find(({ sign }) => sign.test(text))?.separator;
    // A lone CR may be part of a name, so it counts only where no other line end can still come.
    if (chunk === undefined || text.length > LIMITS.pathBytes + 1)
      this.separator ??= /\r./s.test(text) ? "\r" : undefined;
    // Splitting at a string is several times faster than at a pattern.
    const separator = this.separator instanceof RegExp && !text.includes("\r") ? "\n" : this.separator;
    const entries = separator === undefined ? [text] : text.split(separator);
    this.unfinished =
      chunk === undefined
        ? ""
        : (entries.pop() as string).slice(0, this.asLines ? LIMITS.messageBytes : MAX_UNFINISHED_BYTES);
    if (this.asLines) return entries as BytePath[];
    const isName = (entry: string): boolean =>
      entry.charCodeAt(0) > SPACE || (separator === "\0" ? entry !== "" : /[^ \t]/.test(entry));
    return entries.filter(isName) as BytePath[];
  }

  private decode(chunk: Buffer | undefined): string {
    if (this.start === undefined) return this.toBytes(chunk);
    const start = chunk === undefined ? this.start : Buffer.concat([this.start, chunk]);
    this.start = chunk !== undefined && start.length < ENCODING_SAMPLE_BYTES ? start : undefined;
    if (this.start !== undefined) return "";
    const encoding = this.separator === undefined ? detectEncoding(start) : "utf-8";
    if (encoding !== "utf-8") this.utf16 = new TextDecoder(encoding);
    const text = this.toBytes(start);
    return text.startsWith(UTF8_MARK) ? text.slice(UTF8_MARK.length) : text;
  }

  private toBytes(chunk: Buffer | undefined): string {
    if (this.utf16 === undefined) return chunk?.toString("latin1") ?? "";
    return pathFromText(this.utf16.decode(chunk, { stream: true }));
  }
}
