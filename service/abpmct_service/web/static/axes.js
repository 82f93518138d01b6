// Axes and colors, which curves and maps share.

import { element } from "./elements.js";
import { labelText, short } from "./words.js";

export const FONT = "13px system-ui, sans-serif";
const COLORS = [
  "#2f7ed8", "#e3702d", "#1fa075", "#c94f9b", "#8a63d2", "#c9a100",
  "#26a9c4", "#d6453d", "#7a9a2e", "#8d6e63", "#7f8c9b", "#f08fb0",
];

/** No two numbers have one color. */
export const color = (number) => COLORS[number] ?? `hsl(${(number * 137.5) % 360} 55% 38%)`;
export const themed = (name) => () => getComputedStyle(document.body).getPropertyValue(name);
const superscript = (n) => [...String(n)].map((c) => (c === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])).join("");

const ruler = Object.assign(element("canvas").getContext("2d"), { font: FONT });
export const textWidth = (text) => ruler.measureText(text).width;
/** The width of a y-axis, which leaves room for its longest tick beside its title. */
export const axisWidth = (_, texts) => Math.ceil(22 + Math.max(30, ...(texts ?? []).map(textWidth)));

/** About `most` ticks between two logarithms. */
export function logTicks(min, max, most) {
  const step = Math.ceil((max - min) / most) || 1, ticks = [];
  const factors = max - min > 2.5 ? [1] : max - min > 0.8 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8];
  for (let n = Math.floor(min / step) * step; n <= max; n += step) {
    ticks.push(...factors.map((factor) => n + Math.log10(factor)).filter((tick) => tick >= min && tick <= max));
  }
  return ticks.length > 1 ? ticks : [min, (min + max) / 2, max];
}

export const logTexts = (ticks) => ticks.map((tick) => (ticks.every(Number.isInteger) ? `10${superscript(tick)}` : short(10 ** tick)));

/** A logarithmic axis is given logarithms, so that any number of decades gets readable ticks. */
export function axis(label, log) {
  const lines = { stroke: themed("--line"), width: 1 };
  return {
    label, font: FONT, labelFont: FONT, labelSize: 22, stroke: themed("--text"), grid: lines, ticks: lines,
    values: (_, ticks) => (log ? logTexts(ticks) : ticks.map((tick) => short(tick, 8))),
    ...(log && { splits: (plot, vertical, min, max) => logTicks(min, max, vertical ? 8 : plot.width / 70) }),
  };
}

/** An axis with one label at each of 0, 1, 2 and so on. */
export function steppedAxis(label, labels) {
  const texts = labels.map((one) => (typeof one === "number" ? short(one, 6) : labelText(one)));
  const longest = Math.max(...texts.map((text) => text.length));
  const splits = (plot, vertical) => {
    const most = vertical ? plot.height / 34 : (plot.width - 170) / (8 * longest + 12);
    return [...labels.keys()].filter((at) => at % Math.ceil(labels.length / Math.max(most, 1)) === 0);
  };
  return { ...axis(label), splits, values: (_, ticks) => ticks.map((at) => texts[at]) };
}
