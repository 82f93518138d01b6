// A stand-in for a canvas's context that writes SVG. It has only what the page's drawings use.

import { element } from "./elements.js";

const ANCHORS = { center: "middle", right: "end" };
/** How far the baseline lies below the point, in units of the font's size. Not every program knows SVG's own attribute. */
const BASELINES = { middle: 0.35, top: 0.8, bottom: -0.2 };
const rounded = (number) => Number(number.toFixed(3));

function node(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, typeof value === "number" ? rounded(value) : value);
  made.append(...children);
  return made;
}

export class SvgContext {
  constructor(width, height) {
    this.root = node("svg", { width, height, viewBox: `0 0 ${width} ${height}` });
    this.pixel = element("canvas", { width: 1, height: 1 }).getContext("2d", { willReadFrequently: true });
    Object.assign(this, { group: this.root, saved: [], path: "", clips: 0, lineWidth: 1, textAlign: "left", textBaseline: "alphabetic" });
  }

  /** Any color of CSS as #rrggbb, which programs other than browsers know too. */
  hex(color) {
    this.pixel.fillStyle = color;
    this.pixel.fillRect(0, 0, 1, 1);
    return `#${[...this.pixel.getImageData(0, 0, 1, 1).data.slice(0, 3)].map((part) => part.toString(16).padStart(2, "0")).join("")}`;
  }

  /** What is drawn from now on, until `restore`, goes into a group with these attributes. */
  enter(attributes) {
    this.group = this.group.appendChild(node("g", attributes));
  }

  save() {
    const { group, fillStyle, strokeStyle, lineWidth, font, textAlign, textBaseline } = this;
    this.saved.push({ group, fillStyle, strokeStyle, lineWidth, font, textAlign, textBaseline });
  }

  restore() { Object.assign(this, this.saved.pop()); }
  scale(x, y) { this.enter({ transform: `scale(${x} ${y})` }); }
  translate(x, y) { this.enter({ transform: `translate(${rounded(x)} ${rounded(y)})` }); }
  rotate(angle) { this.enter({ transform: `rotate(${rounded((angle * 180) / Math.PI)})` }); }

  beginPath() { this.path = ""; }
  moveTo(x, y) { this.path += `M${rounded(x)} ${rounded(y)}`; }
  lineTo(x, y) { this.path += `L${rounded(x)} ${rounded(y)}`; }
  rect(x, y, width, height) { this.path += `M${x} ${y}h${width}v${height}h${-width}z`; }

  /** Only whole circles are drawn. */
  arc(x, y, radius) {
    this.moveTo(x + radius, y);
    for (const side of [-2, 2]) this.path += `a${radius} ${radius} 0 0 0 ${side * radius} 0`;
  }

  clip() {
    const id = `clip-${++this.clips}`;
    this.group.append(node("clipPath", { id }, node("path", { d: this.path })));
    this.enter({ "clip-path": `url(#${id})` });
  }

  stroke() {
    const line = { stroke: this.hex(this.strokeStyle), "stroke-width": this.lineWidth, "stroke-linejoin": "round" };
    this.group.append(node("path", { d: this.path, fill: "none", ...line }));
  }

  fill() { this.group.append(node("path", { d: this.path, fill: this.hex(this.fillStyle) })); }

  fillRect(x, y, width, height) {
    this.group.append(node("rect", { x, y, width, height, fill: this.hex(this.fillStyle), "shape-rendering": "crispEdges" }));
  }

  fillText(text, x, y, most = Infinity) {
    const [, weight = "normal", size] = this.font.match(/^(?:(\d+) )?([\d.]+)px/);
    this.pixel.font = this.font;
    const fitted = size * Math.min(1, most / this.pixel.measureText(text).width);
    const attributes = {
      x, y: y + size * (BASELINES[this.textBaseline] ?? 0), fill: this.hex(this.fillStyle), "text-anchor": ANCHORS[this.textAlign] ?? "start",
      "font-family": "system-ui, sans-serif", "font-size": fitted, "font-weight": weight,
    };
    // XML has no way to write a control character, which a job's name may hold.
    if (text) this.group.append(node("text", attributes, text.replace(/\p{Cc}/gu, " ")));
  }

  blob() {
    return new Blob([new XMLSerializer().serializeToString(this.root)], { type: "image/svg+xml" });
  }
}
