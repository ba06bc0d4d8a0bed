import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Result } from "../../sim/simulate";
import { size } from "../terminal/text";
import type { Summary } from "./text";

const STYLE = `
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin-top: 2rem }
.advice { background: #eef5fb; border-left: 4px solid #0072b2; padding: .5rem .75rem }
.chart { position: relative; height: 22rem } .rows { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #dde3ea } th { font-size: .8rem }
tr > :nth-child(3) { text-align: left }`;

const SCRIPT = `
const colours = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555"];
const policies = [...new Set(results.map((row) => row.policy))];
const sizes = [...new Map(results.map((row) => [row.cacheBlocks, row.cache]))].sort((a, b) => a[0] - b[0]);
const cell = (policy, blocks) => results.find((row) => row.policy === policy && row.cacheBlocks === blocks);
const axis = (text, more) => ({ title: { display: true, text }, ...more });
const common = { animation: false, maintainAspectRatio: false };
document.getElementById("time").parentElement.style.height = 7 + 2 * policies.length + "rem";
const time = new Chart("time", {
  type: "bar",
  data: { labels: policies, datasets: [] },
  options: { ...common, indexAxis: "y", scales: { x: axis(timeUnit, { stacked: true }), y: { stacked: true } } },
});
const choice = document.getElementById("size");
for (const [blocks, label] of sizes) choice.add(new Option(label, blocks, true, true));
choice.onchange = () => {
  time.data.datasets = ["compute", "driver", "stall"].map((label, index) => ({
    label,
    backgroundColor: colours[[0, 1, 3][index]],
    data: policies.map((policy) => cell(policy, Number(choice.value))[label]),
  }));
  time.update();
};
choice.onchange();
new Chart("hits", {
  type: "line",
  data: {
    labels: sizes.map(([, label]) => label),
    datasets: policies.map((label, index) => ({
      label,
      borderColor: colours[index % colours.length],
      backgroundColor: colours[index % colours.length],
      borderDash: [[], [8, 4], [2, 3]][index % 3],
      data: sizes.map(([blocks]) => 100 * cell(label, blocks).hitRatio),
      clip: false,
    })),
  },
  options: { ...common, scales: { x: axis("cache size", { offset: true }), y: axis("% of references that did not wait", { min: 0, max: 100 }) } },
});`;

function escaped(text: string): string {
  return text.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** One page that needs nothing else: Chart.js is copied into it, with its licence notice. */
export function reportPage(name: string, summary: Summary, results: Result[]): string {
  const library = readFileSync(join(dirname(require.resolve("chart.js")), "chart.umd.min.js"), "utf8");
  const row = (tag: string, cells: string[]): string =>
    `<tr>${cells.map((cell) => `<${tag}>${escaped(cell)}</${tag}>`).join("")}</tr>`;
  const data = results.map((result) => ({ ...result, cache: size(result.cacheBytes) }));
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>prefetchd: ${escaped(name)}</title>
<style>${STYLE}</style>
<h1>Simulation of ${escaped(name)}</h1>
<p>${escaped(summary.workload)} ${escaped(summary.machine)}</p>
${summary.advice.map((line) => `<p class="advice">${escaped(line)}</p>`).join("\n")}
<h2>Elapsed time <label>with a cache of <select id="size"></select></label></h2>
<div class="chart"><canvas id="time" role="img" aria-label="Compute, driver and stall time of each policy"></canvas></div>
<h2>Hit ratio against cache size</h2>
<div class="chart"><canvas id="hits" role="img" aria-label="Hit ratio of each policy at each cache size"></canvas></div>
<h2>All results</h2>
<div class="rows"><table>${[row("th", summary.head), ...summary.rows.map((cells) => row("td", cells))].join("\n")}</table></div>
<script>${library.replace(/^\/\/# sourceMappingURL.*$/m, "")}</script>
<script>const results = ${JSON.stringify(data)}, timeUnit = ${JSON.stringify(summary.timeUnit)};${SCRIPT}</script>
</html>
`;
}
