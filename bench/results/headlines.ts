import { Region, regionOf } from "./region";
import type { Row } from "./rows";
import { machineIn, table, tableLine } from "./tables";

interface Headline {
  label: string;
  workload: string;
  /** The title of the row that it quotes. */
  title: string;
  /** That row's columns for the usual way to do the job, each with its name in the README. The fastest is quoted. */
  peers?: Record<string, string>;
  /** The column for prefetchd, if it has another name. */
  ours?: string;
}

const HEADER = ["Workload", "Kernel alone", "Usual remedy", "Blind prefetcher", "prefetchd"];
const VMTOUCH = { vmtouch: "64 `vmtouch`" };
const DEALT_VMTOUCH = { "8 vmtouch": "8 `vmtouch`", "64 vmtouch": "64 `vmtouch`" };

const HEADLINES: Headline[] = [
  { label: "`grep -r`, at first sight", workload: "first", title: "grep -r, 1 ms disk" },
  { label: "`sha256sum */*`, at first sight", workload: "first", title: "sha256sum, 1 ms disk" },
  { label: "`npm ls` in a new checkout", workload: "moved", title: "moved checkout, 1 ms disk" },
  { label: "Python in a container with a new layer", workload: "moved", title: "container, new layer, 1 ms disk" },
  { label: "A loader's shuffled epoch, learned", workload: "data", title: "shuffled epoch, 1 ms disk" },
  { label: "`grep` over C headers, from a list", workload: "scan", title: "headers, 1 ms disk", peers: VMTOUCH },
  { label: "The same over packages", workload: "scan", title: "packages, 1 ms disk", peers: VMTOUCH },
  { label: "The same over tiny files", workload: "scan", title: "tiny, 1 ms disk", peers: VMTOUCH },
  { label: "Warming the headers", workload: "warm", title: "headers, 1 ms disk", peers: VMTOUCH },
  { label: "4,000 random 8 KiB reads, hinted", workload: "random", title: "Random reads, 1 ms disk" },
  {
    label: "A shuffled epoch over 20,000 files",
    workload: "epoch",
    title: "Shuffled epoch, 1 ms disk",
    peers: { "64 readFile": "64 `readFile`" },
    ours: "shared",
  },
  { label: "`npm ls`, learned", workload: "learned", title: "npm ls", peers: DEALT_VMTOUCH },
  { label: "A C compile, learned", workload: "learned", title: "C compile", peers: DEALT_VMTOUCH },
];

function quote({ label, title, peers = {}, ours = "prefetchd" }: Headline, rows: Row[]): string {
  const row = rows.find((each) => each.title === title);
  if (row === undefined) throw new Error(`the README quotes "${title}", which was not measured`);
  const cell = (column: string): string => row.cells.get(column)?.replace(", once", "") ?? "";
  const ms = (column: string): number => Number.parseFloat(cell(column).replaceAll(",", ""));
  const peer = Object.keys(peers)
    .sort((a, b) => ms(a) - ms(b))
    .at(0);
  const remedy = peer === undefined ? "" : `${cell(peer)}, ${peers[peer]}`;
  return tableLine([label, cell("kernel"), remedy, cell("blind"), cell(ours)]);
}

/** Copies a workload's figures to its lines of the README's table. The other lines stay as they are. */
export function writeHeadlines(workload: string, rows: Row[]): void {
  if (!HEADLINES.some((headline) => headline.workload === workload)) return;
  const region = new Region("README.md", "headlines");
  const present = region.read().split("\n");
  const lines = HEADLINES.flatMap((headline) =>
    headline.workload === workload
      ? quote(headline, rows)
      : present.filter((line) => line.startsWith(`| ${headline.label} |`)),
  );
  const machines = new Set(HEADLINES.map((headline) => machineIn(regionOf(headline.workload).read())));
  region.write(
    `${table(HEADER, lines)}\n\n*${[...machines].join("; or ")}; medians, with each row's rounds on the benchmark's page.*`,
  );
}
