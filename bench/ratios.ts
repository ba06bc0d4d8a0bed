import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { report } from "./measure";
import { PROJECT, sh } from "./shell";

const AIM = 1.25;
const ratios: { name: string; alone: number; prefetchd: number }[] = [];

/** No cold run can beat its warm time, or the time that the device needs for its reads. */
export function reportRatio(
  name: string,
  ms: Record<"kernel" | "prefetchd" | "warm" | "fio", number>,
  isCharted = true,
): void {
  const floor = Math.max(ms.warm, ms.fio);
  if (isCharted) ratios.push({ name, alone: ms.kernel / floor, prefetchd: ms.prefetchd / floor });
  report("kernel over the floor", ms.kernel / floor);
  report("prefetchd over the floor", ms.prefetchd / floor, { atMost: AIM });
}

/** Draws the ratios so far as a PNG file, with Chart.js in Chromium. */
export function drawRatios(scratch: string, path: string): void {
  const library = readFileSync(join(PROJECT, "node_modules/chart.js/dist/chart.umd.min.js"), "utf8");
  const script = `const rows = ${JSON.stringify(ratios)};
    const bars = (label, key, backgroundColor) => ({ label, backgroundColor, data: rows.map((row) => row[key]) });
    const notes = { id: "notes", beforeDraw({ ctx, width, height }) { ctx.fillStyle = "#fff"; ctx.fillRect(0, 0, width, height); }, afterDatasetsDraw(chart) {
      const { ctx, chartArea, scales } = chart, x = scales.x.getPixelForValue(${AIM});
      ctx.fillStyle = "#222"; ctx.textBaseline = "middle";
      chart.data.datasets.forEach(({ data }, set) => chart.getDatasetMeta(set).data.forEach((bar, at) =>
        ctx.fillText(data[at].toFixed(data[at] < 10 ? 2 : 1), Math.max(bar.x, x) + 5, bar.y)));
      ctx.fillStyle = "#c0392b"; ctx.fillRect(x, chartArea.top, 1.5, chartArea.height);
    } };
    new Chart("chart", { type: "bar", plugins: [notes],
      data: { labels: rows.map(({ name }) => name), datasets: [bars("Kernel alone", "alone", "#b8bec6"), bars("prefetchd", "prefetchd", "#1f6fb2")] },
      options: { indexAxis: "y", animation: false, responsive: false, scales: { x: { type: "logarithmic", min: 0.5, max: 100,
        afterBuildTicks: (axis) => (axis.ticks = [0.5, 1, 2, 5, 10, 20, 50, 100].map((value) => ({ value }))),
        title: { display: true, text: "Cold time over the floor, 1 ms disk. Lower is better; the red line is the aim of ${AIM}." } } } } });`;
  const [width, height] = [760, 100 + 36 * ratios.length];
  const page = join(scratch, "chart.html");
  writeFileSync(
    page,
    `<body style="margin:0"><canvas id="chart" width="${width}" height="${height}"></canvas><script>${library}</script><script>${script}
    document.body.textContent = document.getElementById("chart").toDataURL();</script>`,
  );
  const flags =
    "--headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update --no-first-run --force-device-scale-factor=2";
  const dom = sh(`chromium ${flags} --user-data-dir="$1/browser" --dump-dom "file://$2" 2>/dev/null`, scratch, page);
  const [, png] = /data:image\/png;base64,([^<]+)/.exec(dom) ?? [];
  if (png === undefined) throw new Error("the chart was not drawn");
  writeFileSync(path, Buffer.from(png, "base64"));
}
