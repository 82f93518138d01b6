// The plot as a picture, with a title and the legend, which on the page are not part of its canvas.

import { FONT, color, textWidth, themed } from "./axes.js";
import { element } from "./elements.js";
import { SvgContext } from "./svg.js";

const MARGIN = 16, LINE = 22, SAMPLE = 26, TICK = 10, GAP = 5;

function drawLine(ctx, points) {
  ctx.beginPath();
  points.forEach((point, i) => point && (points[i - 1] ? ctx.lineTo(...point) : ctx.moveTo(...point)));
  ctx.stroke();
}

function drawDots(ctx, { style, color: tone }, points) {
  Object.assign(ctx, { lineWidth: 1.2, fillStyle: style === "measured" ? themed("--card")() : color(tone) });
  for (const point of points.filter(Boolean)) {
    ctx.beginPath();
    ctx.arc(...point, 2.6, 0, 2 * Math.PI);
    ctx.fill();
    ctx.stroke();
  }
}

function drawSample(ctx, entry, x, y) {
  ctx.save();
  Object.assign(ctx, { strokeStyle: color(entry.color), lineWidth: 2 });
  if (entry.style === "measured") drawDots(ctx, entry, [[x + 10, y]]);
  else drawLine(ctx, [[x, y], [x + 20, y]]);
  ctx.restore();
}

/** The axes with the ticks that uPlot has chosen, around the box of the curves. */
function drawAxes(ctx, plot, [left, top, width, height]) {
  const [across, upright] = plot.axes, bottom = top + height;
  ctx.save();
  Object.assign(ctx, { font: FONT, fillStyle: themed("--text")(), strokeStyle: themed("--line")(), textAlign: "center", textBaseline: "top" });
  across._splits.forEach((tick, k) => {
    const x = left + plot.valToPos(tick, "x");
    drawLine(ctx, [[x, across.grid.show ? top : bottom], [x, bottom + TICK]]);
    ctx.fillText(across._values[k], x, bottom + TICK + GAP);
  });
  ctx.fillText(across.label, left + width / 2, bottom + across._size);
  Object.assign(ctx, { textAlign: "right", textBaseline: "middle" });
  upright._splits.forEach((tick, k) => {
    const y = top + plot.valToPos(tick, "y");
    drawLine(ctx, [[left - TICK, y], [upright.grid.show ? left + width : left, y]]);
    ctx.fillText(upright._values[k], left - TICK - GAP, y);
  });
  ctx.translate(left - upright._size, top + height / 2);
  ctx.rotate(-Math.PI / 2);
  Object.assign(ctx, { textAlign: "center", textBaseline: "bottom" });
  ctx.fillText(upright.label, 0, 0, plot.height);
  ctx.restore();
}

/** Draws again what is on uPlot's canvas, which holds only pixels. */
function drawPlot(ctx, plot, curves) {
  const { bbox, hooks } = plot, box = [bbox.left, bbox.top, bbox.width, bbox.height].map((length) => length / devicePixelRatio);
  drawAxes(ctx, plot, box);
  // The hooks draw error bars and maps, in the canvas's pixels.
  ctx.save();
  ctx.scale(1 / devicePixelRatio, 1 / devicePixelRatio);
  for (const hook of [...hooks.drawAxes ?? [], ...hooks.draw ?? []]) hook({ ...plot, ctx });
  ctx.restore();
  ctx.beginPath();
  ctx.rect(...box);
  ctx.clip();
  for (const curve of curves) {
    const [xs, ys] = curve.table;
    const points = xs.map((x, i) => ys[i] !== null && [box[0] + plot.valToPos(x, "x"), box[1] + plot.valToPos(ys[i], "y")]);
    Object.assign(ctx, { strokeStyle: color(curve.color), lineWidth: 2 });
    if (curve.joined) drawLine(ctx, points);
    if (curve.dotted) drawDots(ctx, curve, points);
  }
}

/** A chart under these lines of text, as a file of the `format` png or svg. */
export function picture({ plot, key }, [title, ...about], format) {
  const top = MARGIN + LINE * (1 + about.length);
  let x = 0, row = 0;
  const entries = key(plot).map((entry) => {
    const indent = entry.style ? SAMPLE : 0, width = indent + textWidth(entry.label);
    if (x && x + width > plot.width) [x, row] = [0, row + 1];
    const placed = { ...entry, indent, left: MARGIN + x, middle: top + plot.height + LINE * (row + 0.8) };
    x += width + 20;
    return placed;
  });
  const [width, height] = [plot.width + 2 * MARGIN, top + plot.height + LINE * (row + 1) + MARGIN];
  const canvas = format === "png" && element("canvas", { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const ctx = canvas ? canvas.getContext("2d") : new SvgContext(width, height);
  if (canvas) ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.fillStyle = themed("--card")();
  ctx.fillRect(0, 0, width, height);

  ctx.save();
  Object.assign(ctx, { fillStyle: themed("--text")(), textBaseline: "middle", font: "600 15px system-ui, sans-serif" });
  ctx.fillText(title, MARGIN, MARGIN + 8, plot.width);
  ctx.font = FONT;
  about.forEach((text, line) => ctx.fillText(text, MARGIN, MARGIN + 8 + LINE * (line + 1), plot.width));
  for (const entry of entries) {
    if (entry.style) drawSample(ctx, entry, entry.left, entry.middle);
    ctx.fillText(entry.label, entry.left + entry.indent, entry.middle, plot.width - entry.indent);
  }
  ctx.restore();

  ctx.translate(MARGIN, top);
  if (!canvas) {
    drawPlot(ctx, plot, entries.filter(({ table }) => table));
    return ctx.blob();
  }
  ctx.drawImage(plot.ctx.canvas, 0, 0, plot.width, plot.height);
  return new Promise((resolve) => { canvas.toBlob(resolve); });
}
