// The plot as a picture, with a title and the legend, which on the page are not part of its canvas.

import { FONT, color, themed } from "./axes.js";
import { element } from "./elements.js";

const MARGIN = 16, LINE = 22, SAMPLE = 26;

function drawSample(ctx, { style, color: tone }, x, y) {
  Object.assign(ctx, { strokeStyle: color(tone), lineWidth: style === "measured" ? 1.5 : 2 });
  ctx.beginPath();
  if (style === "measured") ctx.arc(x + 10, y, 3.5, 0, 2 * Math.PI);
  else {
    ctx.moveTo(x, y);
    ctx.lineTo(x + 20, y);
  }
  ctx.stroke();
}

/** A PNG of a chart, under these lines of text. */
export function picture({ plot, key }, [title, ...about]) {
  const canvas = element("canvas"), ctx = canvas.getContext("2d"), top = MARGIN + LINE * (1 + about.length);
  ctx.font = FONT;
  let x = 0, row = 0;
  const entries = key(plot).map((entry) => {
    const indent = entry.style ? SAMPLE : 0, width = indent + ctx.measureText(entry.label).width;
    if (x && x + width > plot.width) [x, row] = [0, row + 1];
    const placed = { ...entry, indent, left: MARGIN + x, middle: top + plot.height + LINE * (row + 0.8) };
    x += width + 20;
    return placed;
  });
  const [width, height] = [plot.width + 2 * MARGIN, top + plot.height + LINE * (row + 1) + MARGIN];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.fillStyle = themed("--card")();
  ctx.fillRect(0, 0, width, height);
  ctx.drawImage(plot.ctx.canvas, MARGIN, top, plot.width, plot.height);

  Object.assign(ctx, { fillStyle: themed("--text")(), textBaseline: "middle", font: "600 15px system-ui, sans-serif" });
  ctx.fillText(title, MARGIN, MARGIN + 8, plot.width);
  ctx.font = FONT;
  about.forEach((text, line) => ctx.fillText(text, MARGIN, MARGIN + 8 + LINE * (line + 1), plot.width));
  for (const entry of entries) {
    if (entry.style) drawSample(ctx, entry, entry.left, entry.middle);
    ctx.fillText(entry.label, entry.left + entry.indent, entry.middle, plot.width - entry.indent);
  }
  return new Promise((resolve) => { canvas.toBlob(resolve); });
}
