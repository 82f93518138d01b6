// Curves on uPlot. Logarithms are taken here, so that any number of decades gets readable ticks.

import { element, short } from "./common.js";

const COLORS = [
  "#2f7ed8", "#e3702d", "#1fa075", "#c94f9b", "#8a63d2", "#c9a100",
  "#26a9c4", "#d6453d", "#7a9a2e", "#8d6e63", "#7f8c9b", "#f08fb0",
];
const HEIGHT = 400;

const superscript = (n) => [...String(n)].map((c) => (c === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])).join("");
const color = (curve) => COLORS[curve.color % COLORS.length];
const themed = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

function logTicks(plot, axis, min, max) {
  const step = Math.ceil((max - min) / (axis ? 8 : plot.width / 70)), ticks = [];
  const factors = max - min > 2.5 ? [1] : max - min > 0.8 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8];
  for (let n = Math.floor(min / step) * step; n <= max; n += step) {
    ticks.push(...factors.map((factor) => n + Math.log10(factor)).filter((tick) => tick >= min && tick <= max));
  }
  return ticks.length > 1 ? ticks : [min, (min + max) / 2, max];
}

function axis(label, log) {
  const lines = { stroke: themed("--line"), width: 1 }, font = "13px system-ui, sans-serif";
  const logText = (ticks) => ticks.map((tick) => (ticks.every(Number.isInteger) ? `10${superscript(tick)}` : short(10 ** tick)));
  return {
    label, font, labelFont: font, labelSize: 22, stroke: themed("--text"), grid: lines, ticks: lines,
    values: (_, ticks) => (log ? logText(ticks) : ticks.map((tick) => short(tick, 8))),
    ...(log && { splits: logTicks }),
  };
}

/** Where all curves have decayed or, on logarithmic axes, become straight lines. */
function settled(tables, logY) {
  return Math.max(...tables.map(([x, y]) => {
    const last = y.findLastIndex((value) => value !== null), slope = (i) => (y[i] - y[i - 1]) / (x[i] - x[i - 1]);
    const size = Math.max(...y.map(Math.abs));
    const moving = (value, i) => i <= last && (logY ? Math.abs(slope(i) - slope(last)) > 0.02 : Math.abs(value) > 1e-3 * size);
    return x[y.findLastIndex(moving)] ?? (size ? x[last] : x[0]);
  }));
}

export class Chart {
  constructor(box) {
    this.box = box;
    this.resizing = new ResizeObserver(() => box.clientWidth && this.plot?.setSize({ width: box.clientWidth, height: HEIGHT }));
    this.resizing.observe(box);
  }

  clear() {
    this.plot?.destroy();
    this.plot = this.box.ariaLabel = null;
    this.box.replaceChildren();
  }

  close() {
    this.resizing.disconnect();
    this.clear();
  }

  say(text) {
    this.clear();
    this.box.append(element("p", { className: "empty" }, (this.box.ariaLabel = text)));
  }

  /** Returns false, and draws nothing, if no curve has a point to show. */
  draw(all, { x: xLabel, y: yLabel, time, logY }) {
    const toX = time ? Math.log10 : Number, toY = logY ? Math.log10 : Number;
    const finite = (value) => (Number.isFinite(value) ? value : null);
    const curves = all.map((curve) => {
      const order = [...curve.x.keys()].filter((i) => Number.isFinite(toX(curve.x[i]))).sort((i, j) => curve.x[i] - curve.x[j]);
      return { ...curve, table: [order.map((i) => toX(curve.x[i])), order.map((i) => finite(toY(curve.y[i])))] };
    }).filter(({ table }) => table[1].some((y) => y !== null));
    if (!curves.length) return false;

    const errorBars = (plot) => {
      const { ctx, bbox } = plot;
      ctx.save();
      ctx.beginPath();
      ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
      ctx.clip();
      ctx.lineWidth = devicePixelRatio;
      curves.forEach((curve, index) => {
        if (!curve.error || !plot.series[index + 1].show) return;
        ctx.strokeStyle = color(curve);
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
    };
    const readout = (log) => (_, value) => (value === null || value === undefined ? "" : short(log ? 10 ** value : value));
    const padded = (fraction) => (_, min, max) => {
      const margin = fraction * (max - min) || (min === max && (0.1 * Math.abs(min) || 1));
      return min === null ? [0, 1] : [min - margin, max + margin];
    };
    const withErrors = (plot, min, max) => {
      const [left, right] = plot.series[0].idxs.map((index) => plot.data[0][index]);
      const ends = curves.filter((curve, index) => curve.error && plot.series[index + 1].show).flatMap(({ x, y, error }) =>
        x.flatMap((at, i) => (toX(at) >= left && toX(at) <= right ? [y[i] - error[i], y[i] + error[i]] : [])));
      const finiteEnds = ends.map((end) => toY(end)).filter(Number.isFinite);
      return min === null ? [0, 1] : padded(0.04)(plot, Math.min(min, ...finiteEnds), Math.max(max, ...finiteEnds));
    };
    const series = curves.map((curve) => ({
      label: curve.label, stroke: color(curve), width: 2, value: readout(logY), class: curve.markers ? "measured" : "computed",
      points: { show: curve.markers || !time, size: 6, width: 1.2, fill: curve.markers ? themed("--card") : color(curve) },
      ...(curve.markers && { paths: () => null }),
    }));

    this.clear();
    const tables = curves.map(({ table }) => table), data = uPlot.join(tables);
    this.plot = new uPlot({
      width: this.box.clientWidth, height: HEIGHT, padding: [10, 20, 0, 0], pxAlign: false,
      scales: { x: { time: false, range: padded(time ? 0 : 0.03) }, y: { range: withErrors } },
      axes: [{ ...axis(xLabel, time), size: 32 }, { ...axis(yLabel, logY), size: 68 }],
      series: [{ label: time ? "t" : xLabel, value: readout(time) }, ...series],
      hooks: { drawAxes: [errorBars] },
    }, data, this.box);
    if (time) this.plot.setScale("x", { min: data[0][0], max: Math.min(settled(tables, logY) + 1, data[0].at(-1)) });
    const points = tables.reduce((sum, [, y]) => sum + y.filter((value) => value !== null).length, 0);
    this.box.ariaLabel = `${yLabel} against ${xLabel}: ${points} points`;
    return true;
  }
}
