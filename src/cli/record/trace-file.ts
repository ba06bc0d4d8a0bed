import { closeSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { causeOf, errnoOf, PrefetchdError } from "../../protocol/errors";
import { printable } from "../../protocol/paths";
import { openPrivate } from "../files/private-file";

export const DEFAULT_OUTPUT = "prefetchd.trace";

/** Each write is whole lines, or a whole gzip member, so a recorder that is killed leaves a trace that can be read. */
export class TraceFile {
  readonly name: string;
  /** A full disk ends the trace, and not the command that is being recorded. */
  failure: PrefetchdError | undefined;
  private fd: number | undefined;
  private early = "";

  constructor(private readonly path: string | undefined) {
    this.name = path === "-" ? "stdout" : printable(path ?? DEFAULT_OUTPUT);
  }

  /** Lines are held in memory until this is called, so a recording that fails to start does not truncate an older trace. */
  open(): void {
    try {
      this.fd = this.path === "-" ? 1 : openPrivate(this.path ?? DEFAULT_OUTPUT, this.path === undefined ? "wx" : "w");
    } catch (error) {
      throw this.unwritable(error);
    }
    this.write(this.early);
  }

  write(lines: string): void {
    if (this.fd === undefined) this.early += lines;
    if (this.fd === undefined || this.failure !== undefined) return;
    try {
      writeFileSync(this.fd, this.path?.endsWith(".gz") ? gzipSync(lines) : lines);
    } catch (error) {
      this.failure = this.unwritable(error);
    }
  }

  close(): void {
    if (this.fd !== undefined && this.fd !== 1) closeSync(this.fd);
    if (this.failure !== undefined) throw this.failure;
  }

  private unwritable(error: unknown): PrefetchdError {
    const advice = errnoOf(error) === "EEXIST" ? "; remove it, or name a file with --output" : "";
    return new PrefetchdError("failed", `cannot write ${this.name}: ${causeOf(error)}${advice}`);
  }
}
