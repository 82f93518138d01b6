// The place of the plot, which holds a uPlot or a message.

import { element } from "./elements.js";

const sizeIn = (box) => ({ width: box.clientWidth, height: Math.min(420, Math.max(360, 0.8 * box.clientWidth)) });

export class Chart {
  constructor(box) {
    this.box = box;
    this.resizing = new ResizeObserver(() => box.clientWidth && this.plot?.setSize(sizeIn(box)));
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

  /** A drawing has uPlot's `options` and `data`, a `summary`, and the `key` for a saved picture. */
  show({ options, data, summary, key }) {
    this.clear();
    this.key = key;
    this.plot = new uPlot({ ...sizeIn(this.box), pxAlign: false, ...options }, data, this.box);
    this.box.ariaLabel = summary;
  }
}
