import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "../shell";

const END = "<!-- /bench -->";

/** The generated part of a page that lies between `<!-- bench: NAME -->` and the next `<!-- /bench -->`. */
export class Region {
  constructor(
    private readonly page: string,
    private readonly name: string,
  ) {}

  read(): string {
    return this.split()[1].trim();
  }

  write(markdown: string): void {
    const [before, , after] = this.split();
    writeFileSync(join(PROJECT, this.page), `${before}\n\n${markdown}\n\n${after}`);
  }

  private split(): [before: string, inside: string, after: string] {
    const text = readFileSync(join(PROJECT, this.page), "utf8");
    const marker = `<!-- bench: ${this.name} -->`;
    const start = text.indexOf(marker) + marker.length;
    const end = text.indexOf(END, start);
    if (!text.includes(marker) || end < 0) throw new Error(`${this.page} needs ${marker} and then ${END}`);
    return [text.slice(0, start), text.slice(start, end), text.slice(end)];
  }
}

export function regionOf(workload: string): Region {
  return new Region("docs/benchmark.md", workload);
}
