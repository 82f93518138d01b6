// The drawing of curves, with their error bars.

import { axis, axisWidth, color, steppedAxis, themed } from "./axes.js";
import { short } from "./words.js";

const finite = (value) => (Number.isFinite(value) ? value : null);

/** Where all curves have decayed or, on logarithmic axes, become straight lines. */
function settled(tables, logY) {
  return Math.max(...tables.map(([x, y]) => {
    const last = y.findLastIndex((value) => value !== null), slope = (i) => (y[i] - y[i - 1]) / (x[i] - x[i - 1]);
    const size = Math.max(...y.map(Math.abs));
    const moving = (value, i) => i <= last && (logY ? Math.abs(slope(i) - slope(last)) > 0.02 : Math.abs(value) > 1e-3 * size);
    return x[y.findLastIndex(moving)] ?? (size ? x[last] : x[0]);
  }));
}

/** Where the first spectrum leaves its limit of low frequencies, a constant or, on logarithmic axes, a straight line. */
function onset(tables, logY) {
  return Math.min(...tables.map(([x, y]) => {
    const first = y.findIndex((value) => value !== null), slope = (i) => (y[i + 1] - y[i]) / (x[i + 1] - x[i]);
    const size = Math.max(...y.map(Math.abs));
    const moving = (value, i) => i >= first && (logY ? Math.abs(slope(i) - slope(first)) > 0.02 : Math.abs(value - y[first]) > 1e-3 * size);
    return x[y.findIndex(moving)] ?? x[first];
  }));
}

function padded(min, max, fraction) {
  const margin = fraction * (max - min) || (min === max && (0.1 * Math.abs(min) || 1));
  return min === null ? [0, 1] : [min - margin, max + margin];
}

function drawErrorBars(plot, curves, toX, toY) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.lineWidth = devicePixelRatio;
  curves.forEach((curve, index) => {
    if (!curve.error || !plot.series[index + 1].show) return;
    ctx.strokeStyle = color(curve.color);
    ctx.beginPath();
    curve.x.forEach((x, i) => {
      const [y, error] = [curve.y[i], curve.error[i]], left = plot.valToPos(toX(x), "x", true);
      if (!Number.isFinite(toY(y) + error + left)) return;
      ctx.moveTo(left, plot.valToPos(finite(toY(y - error)) ?? plot.scales.y.min, "y", true));
      ctx.lineTo(left, plot.valToPos(toY(y + error), "y", true));
    });
    ctx.stroke();
  });
  ctx.restore();
}

/**
 * Undefined if no curve has a point to show. `zoom` is a range of x as it is drawn, and `onZoom`
 * is told the new one, or nothing for the first.
 */
export function linesDrawing(all, { xLabel, yLabel, time, logX, log, zoom, onZoom }) {
  const names = [...new Set(all.flatMap(({ x }) => x.filter((label) => typeof label === "string")))];
  const toX = names.length ? (name) => names.indexOf(name) : logX ? Math.log10 : Number, toY = log ? Math.log10 : Number;
  const curves = all.map((curve) => {
    const at = curve.x.map((x) => toX(x)), order = [...at.keys()].filter((i) => Number.isFinite(at[i])).sort((i, j) => at[i] - at[j]);
    const measured = curve.style === "measured", dotted = measured || (curve.style === "computed" && !logX && at.length <= 60);
    return { ...curve, dotted, joined: !measured && !names.length, table: [order.map((i) => at[i]), order.map((i) => finite(toY(curve.y[i])))] };
  }).filter(({ table }) => table[1].some((y) => y !== null));
  if (!curves.length) return undefined;

  const tables = curves.map(({ table }) => table), data = uPlot.join(tables), [first, last] = [data[0][0], data[0].at(-1)];
  const whole = names.length ? [-0.5, names.length - 0.5] : padded(first, last, logX ? 0 : 0.03);
  const known = tables.flatMap(([x, y]) => x.filter((_, i) => y[i] !== null));
  // A spectrum has no values at the frequencies that its decay leaves uncertain.
  const frequencies = () => padded(Math.max(onset(tables, log) - 2, Math.min(...known)), Math.max(...known), 0.02);
  const usual = time ? [first, Math.min(settled(tables, log) + 1, last)] : logX ? frequencies() : whole;
  const start = zoom ?? (first < last ? usual : whole);
  const withErrors = (plot, min, max) => {
    const [left, right] = plot.series[0].idxs.map((index) => plot.data[0][index]);
    const ends = curves.filter((curve, index) => curve.error && plot.series[index + 1].show).flatMap(({ x, y, error }) =>
      x.flatMap((at, i) => (toX(at) >= left && toX(at) <= right ? [y[i] - error[i], y[i] + error[i]] : [])));
    const finiteEnds = ends.map((end) => toY(end)).filter(Number.isFinite);
    return min === null ? [0, 1] : padded(Math.min(min, ...finiteEnds), Math.max(max, ...finiteEnds), 0.04);
  };
  const readout = (text) => (_, value) => (value === null || value === undefined ? "" : text(value));
  const number = (logarithmic) => readout((value) => short(logarithmic ? 10 ** value : value));
  const series = curves.map(({ label, style, dotted, joined, color: tone }) => {
    const measured = style === "measured";
    return {
      label, class: style, stroke: color(tone), width: 2, value: number(log),
      points: { show: dotted, size: 6, width: 1.2, fill: measured ? themed("--card") : color(tone) },
      ...(!joined && { paths: () => null }),
    };
  });

  let shown = false;
  const range = (_, min, max) => (!shown ? start : min <= first && max >= last ? whole : [min, max]);
  const zoomed = ({ scales: { x } }, scale) => shown && scale === "x" && onZoom(x.min === start[0] && x.max === start[1] ? zoom : [x.min, x.max]);
  const points = tables.reduce((sum, [, y]) => sum + y.filter((value) => value !== null).length, 0);
  return {
    data,
    options: {
      padding: [10, 20, 0, 0],
      scales: { x: { time: false, range }, y: { range: withErrors } },
      axes: [{ ...(names.length ? steppedAxis(xLabel, names) : axis(xLabel, logX)), size: 32 }, { ...axis(yLabel, log), size: axisWidth }],
      series: [{ label: time ? "t" : logX ? "ω" : xLabel, value: names.length ? readout((at) => names[at]) : number(logX) }, ...series],
      hooks: { drawAxes: [(plot) => drawErrorBars(plot, curves, toX, toY)], ready: [() => { shown = true; }], setScale: [zoomed] },
    },
    summary: `${yLabel} against ${xLabel}: ${points} points`,
    key: (plot) => curves.filter((_, index) => plot.series[index + 1].show),
  };
}
