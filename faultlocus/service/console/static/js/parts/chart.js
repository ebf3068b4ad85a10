// One quantity's phases against time, with the reports that the locators used shaded.

import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { colour, h, onResize, remPx } from "../dom.js";

const HEIGHT_REM = 13;
const DASHES = { B: [9, 3], C: [3, 3] };
// The first view: this long before and after the reports that were used.
const MARGIN_MS = 120;

/** `lines` are {phase, values, label, format}. The chart lasts until `signal` aborts. */
export function chart(traces, lines, { unit, fromZero }, signal) {
  const element = h("div.chart");
  let plot = null;
  const size = () => ({ width: element.clientWidth, height: HEIGHT_REM * remPx() });
  const build = () => {
    plot?.destroy();
    plot = new uPlot(
      { ...size(), ...options(traces, lines, unit, fromZero) },
      [traces.times_ms, ...lines.map((line) => line.values)],
      element,
    );
  };
  onResize(element, signal, () => element.clientWidth && element.clientWidth !== plot?.width && build());
  addEventListener("themechange", build, { signal });
  signal.addEventListener("abort", () => plot?.destroy());
  return element;
}

function options(traces, lines, unit, fromZero) {
  const rem = remPx();
  const font = (scale) => `${0.8 * rem * scale}px ${getComputedStyle(document.body).fontFamily}`;
  const rule = { stroke: colour("rule"), width: 1 };
  const axis = { stroke: colour("quiet"), font: font(1), grid: rule, ticks: { ...rule, size: 4 } };
  const times = traces.times_ms;
  const lastUsed = (traces.after ?? traces.during.at(-1))?.stop ?? times.length;
  const shown = {
    min: Math.max(times[0], Math.min(times[Math.max(traces.before.stop - 1, 0)], 0) - 2 * MARGIN_MS),
    max: Math.min(times.at(-1), times[lastUsed - 1] + MARGIN_MS),
  };
  return {
    scales: { x: { time: false, ...shown }, y: fromZero ? { range: (_, __, most) => [0, most * 1.15 || 1] } : {} },
    cursor: { sync: { key: "traces" }, y: false },
    axes: [
      { ...axis, size: 2 * rem, space: 5.5 * rem, values: (_, ticks) => ticks.map((tick) => `${tick} ms`) },
      {
        ...axis,
        size: 4.6 * rem,
        space: 2.2 * rem,
        values: (_, ticks) => ticks.map((tick) => tickLabel(tick, ticks, unit)),
      },
    ],
    series: [
      { label: "Time", value: (_, time) => (time == null ? "–" : `${time.toFixed(1)} ms`) },
      ...lines.map(({ phase, label, format }) => ({
        label,
        stroke: colour(`phase-${phase}`),
        width: rem / 8,
        dash: DASHES[phase]?.map((part) => part * devicePixelRatio),
        points: { show: false },
        value: (_, value) => format(value),
      })),
    ],
    hooks: { drawClear: [(plot) => shadeUsed(plot, traces, font(devicePixelRatio))] },
  };
}

function tickLabel(tick, ticks, unit) {
  if (unit === "°") return `${tick}°`;
  return ticks.at(-1) >= 1000 ? `${Number((tick / 1000).toFixed(3))} k${unit}` : `${tick} ${unit}`;
}

function shadeUsed(plot, traces, font) {
  const { ctx: context, bbox: box } = plot;
  const halfMs = 500 / traces.rate_hz;
  const bands = [["before", traces.before], ...traces.during.map((rows) => ["during", rows]), ["after", traces.after]];
  context.save();
  context.beginPath();
  context.rect(box.left, 0, box.width, box.top + box.height);
  context.clip();
  Object.assign(context, { font, textAlign: "center", textBaseline: "bottom" });
  for (const [name, rows] of bands.filter(([, rows]) => rows?.stop > rows?.start)) {
    const left = Math.max(plot.valToPos(traces.times_ms[rows.start] - halfMs, "x", true), box.left);
    const right = Math.min(plot.valToPos(traces.times_ms[rows.stop - 1] + halfMs, "x", true), box.left + box.width);
    if (right <= left) continue;
    context.fillStyle = colour(name === "during" ? "alarm-wash" : "wash");
    context.fillRect(left, box.top, right - left, box.height);
    context.fillStyle = colour("quiet");
    context.fillText(name, (left + right) / 2, box.top - 2);
  }
  context.restore();
}
