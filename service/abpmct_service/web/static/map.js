// The drawing of a sweep over two variables: a cell for each point, colored by its value.

import { FONT, axisWidth, logTexts, logTicks, steppedAxis, themed } from "./axes.js";
import { labelText, short, withError } from "./words.js";

/** From dark blue over green to yellow, with a lightness that rises evenly. */
const shade = (part) => `oklch(${0.34 + 0.56 * part} ${0.11 + 0.05 * part} ${285 - 185 * part})`;
export const MARKS = { glass: "■", unstable: "✕", undecided: "?" };
const BAR = { gap: 14, width: 14, room: 112, steps: 64 };

const ascending = (labels) => [...labels.keys()].sort((i, j) => (typeof labels[i] === "number" ? labels[i] - labels[j] : i - j));

function drawCells(plot, cells, part) {
  const { ctx } = plot, position = (value, scale) => Math.round(plot.valToPos(value, scale, true));
  cells.forEach((row, j) => row.forEach(({ drawn, state }, i) => {
    const [left, right, top, bottom] = [position(i - 0.5, "x"), position(i + 0.5, "x"), position(j + 0.5, "y"), position(j - 0.5, "y")];
    const known = Number.isFinite(drawn);
    ctx.fillStyle = known ? shade(part(drawn)) : themed(drawn === Infinity || MARKS[state] ? "--line" : "--card")();
    ctx.fillRect(left, top, right - left, bottom - top);
    ctx.fillStyle = !known ? themed("--text")() : part(drawn) > 0.5 ? "#000" : "#fff";
    ctx.font = `${Math.min(14 * devicePixelRatio, 0.8 * (right - left), 0.8 * (bottom - top))}px system-ui, sans-serif`;
    ctx.fillText(MARKS[state] ?? (drawn === Infinity ? "∞" : ""), (left + right) / 2, (top + bottom) / 2);
  }));
}

function drawBar({ ctx, bbox }, { min, max, log, label }) {
  ctx.scale(devicePixelRatio, devicePixelRatio);
  const [left, top, height] = [bbox.left + bbox.width, bbox.top, bbox.height].map((length) => length / devicePixelRatio);
  for (let k = 0; k < BAR.steps; k++) {
    // Each step is drawn over the one before, so that no seam shows.
    ctx.fillStyle = shade(min < max ? k / (BAR.steps - 1) : 0.5);
    ctx.fillRect(left + BAR.gap, top, BAR.width, height * (1 - k / BAR.steps));
  }
  Object.assign(ctx, { font: FONT, fillStyle: themed("--text")(), textAlign: "left" });
  const ticks = min === max ? [min] : log ? logTicks(min, max, 6) : [0, 1, 2, 3, 4].map((k) => min + (k * (max - min)) / 4);
  const texts = log ? logTexts(ticks) : ticks.map((tick) => short(tick, max - min < 0.05 * Math.abs(max) ? 4 : 3));
  ticks.forEach((tick, k) => ctx.fillText(texts[k], left + BAR.gap + BAR.width + 4, top + height * (1 - ((tick - min) / (max - min) || 0))));
  ctx.translate(left + BAR.room - 8, top + height / 2);
  ctx.rotate(-Math.PI / 2);
  ctx.textAlign = "center";
  ctx.fillText(label, 0, 0, height);
}

/** `curves` run along x, one for each of `yLabels`. Undefined if there is nothing to show. */
export function mapDrawing(curves, yLabels, { xLabel, yLabel, label, log }) {
  const { x: xLabels } = curves[0], columns = ascending(xLabels), rows = ascending(yLabels);
  const cells = rows.map((j) => columns.map((i) => {
    const { x, y, states, error } = curves[j];
    return { x: x[i], y: yLabels[j], value: y[i], drawn: log ? Math.log10(y[i]) : y[i], state: states?.[i], error: error?.[i] };
  }));
  const known = cells.flat().map(({ drawn }) => drawn).filter(Number.isFinite).sort((a, b) => a - b);
  const marked = Object.keys(MARKS).filter((mark) => cells.flat().some(({ state }) => state === mark));
  if (!known.length && !marked.length) return undefined;

  const [min, max] = [known[0], known.at(-1)];
  const draw = (plot) => {
    plot.ctx.save();
    Object.assign(plot.ctx, { textAlign: "center", textBaseline: "middle" });
    drawCells(plot, cells, (value) => (min < max ? (value - min) / (max - min) : 0.5));
    if (known.length) drawBar(plot, { min, max, log, label });
    plot.ctx.restore();
  };
  const pointedAt = (plot) => {
    const { left, top } = plot.cursor, cell = left >= 0 && cells[Math.round(plot.posToVal(top, "y"))]?.[Math.round(plot.posToVal(left, "x"))];
    if (!cell) return "";
    return `${withError(cell.value, cell.error)} at (${labelText(cell.x)}, ${labelText(cell.y)})${MARKS[cell.state] ? `, ${cell.state}` : ""}`;
  };
  const key = marked.map((state) => ({ label: `${MARKS[state]} ${state}` }));
  const plain = { grid: { show: false } }, vertical = steppedAxis(yLabel, rows.map((j) => yLabels[j]));
  return {
    data: [[...columns.keys()], columns.map(() => null)],
    options: {
      padding: [10, BAR.room, 0, 0],
      cursor: { drag: { x: false }, points: { show: false } },
      scales: { x: { time: false, range: [-0.5, columns.length - 0.5] }, y: { range: [-0.5, rows.length - 0.5] } },
      axes: [
        { ...steppedAxis(xLabel, columns.map((i) => xLabels[i])), ...plain, size: 32 },
        { ...vertical, ...plain, size: axisWidth },
      ],
      series: [{ label: key.map((entry) => entry.label).join(" \u2003") || " ", class: "map", value: pointedAt }, { class: "unlisted" }],
      hooks: { draw: [draw] },
    },
    summary: `Map of ${label} against ${xLabel} and ${yLabel}: ${known.length} points`,
    key: () => key,
  };
}
