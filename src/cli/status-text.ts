import { printable } from "../protocol/paths";
import type { ClientStatus, DeviceStatus, Status } from "../protocol/status";

export function formatStatus(status: Status): string {
  const { cache, prefetch, hints, idle, devices, clients } = status;
  const { byEstimator } = cache;
  const sections = [
    [
      `prefetchd ${status.version}, pid ${status.pid}, up ${duration(status.uptimeSeconds * 1e6)}, policy ${status.policy}`,
    ],
    columns([
      ["State", idle === null ? "prefetching" : `idle: ${idle.message}`],
      ["Stall saved", `about ${duration(prefetch.estimatedStallSavedMs * 1000)} (an estimate)`],
      ["Cache", `${size(cache.usedBytes)} of ${size(cache.capacityBytes)}; ${size(cache.evictedBytes)} evicted`],
      [
        "  held for",
        `prefetch ${size(byEstimator.prefetchBytes)}, hinted ${size(byEstimator.hintedBytes)}, ` +
          `LRU ${size(byEstimator.lruBytes)}, post-hint ${size(byEstimator.postHintBytes)}`,
      ],
      [
        "Prefetched",
        size(prefetch.issuedBytes) + (prefetch.failedReads > 0 ? `; ${prefetch.failedReads} reads failed` : ""),
      ],
      [
        "  of which",
        `used ${size(prefetch.usedBytes)} (late ${size(prefetch.lateBytes)}), wasted ${size(prefetch.wastedBytes)}, ` +
          `pending ${size(prefetch.pendingBytes)}, unreported ${size(prefetch.unreportedBytes)}`,
      ],
      [
        "Hints",
        `${hints.accepted} accepted, ${hints.outstanding} outstanding; ${size(hints.alreadyCachedBytes)} already cached`,
      ],
      ["  skipped", `${hints.missing} missing, ${hints.forbidden} forbidden, ${hints.unreadable} unreadable`],
    ]),
    table(["Device", "Latency", "Per read", "Depth", "In flight", "Constrained"], devices.map(deviceRow)),
    table(
      ["Client", "User", "Pid", "Outstanding", "Ahead", "Matched", "Passed over", "Unhinted"],
      clients.map(clientRow),
    ),
  ];
  return `${sections
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join("\n"))
    .join("\n\n")}\n`;
}

function deviceRow({ name, latencyUs, serviceUs, depth, inFlight, constrained }: DeviceStatus): string[] {
  const times = [latencyUs, serviceUs].map((us) => (us === null ? "-" : duration(us)));
  return [name, ...times, String(depth), String(inFlight), constrained ? "yes" : "no"];
}

function clientRow({ name, connected, uid, pid, aheadBytes, hints }: ClientStatus): string[] {
  const label = printable(name ?? "-") + (connected ? "" : " (gone)");
  const counts = [hints.matchedBlocks, hints.passedOverBlocks, hints.unhintedReads];
  return [label, uid, pid ?? "-", hints.outstanding, size(aheadBytes), ...counts].map(String);
}

function table(head: string[], rows: string[][]): string[] {
  return rows.length === 0 ? [] : columns([head, ...rows]);
}

function columns(rows: string[][]): string[] {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}

function size(bytes: number): string {
  return scaled(
    bytes,
    [
      ["TiB", 2 ** 40],
      ["GiB", 2 ** 30],
      ["MiB", 2 ** 20],
      ["KiB", 2 ** 10],
    ],
    "B",
  );
}

function duration(us: number): string {
  return us === 0
    ? "0 s"
    : scaled(
        us,
        [
          ["d", 864e8],
          ["h", 36e8],
          ["min", 6e7],
          ["s", 1e6],
          ["ms", 1e3],
        ],
        "µs",
      );
}

function scaled(value: number, units: [name: string, size: number][], smallest: string): string {
  const [name, unit] = units.find(([, least]) => value >= least) ?? [smallest, 1];
  return `${Number((value / unit).toFixed(1))} ${name}`;
}
