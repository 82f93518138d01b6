// The selectors above the plot, and what they choose.

import { Chart } from "./chart.js";
import { $, count, download, element, fillList, get, jobTitle } from "./common.js";
import { ALL, Result, labelText, symbol } from "./result.js";

const FIRST = ["tagged", "collective", "msd", "tau_tagged", "tau_collective", "critical_packing_fraction"];
/** Dimensions along which an overlay must agree with the job under it. */
const SHARED = ["q", "l", "lp"];
const USUAL = { q: 7.5, l: 0, lp: 0 };
const PARTS = { real: "Re", imag: "Im", modulus: "modulus of the" };
const RELOAD_MS = 5000;

const rank = (name) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);

function axisLabel({ attrs }, name, prefix = "") {
  const units = attrs.units && attrs.units !== "1" ? ` (${attrs.units})` : "";
  return `${prefix} ${attrs.long_name ?? name}${units}`.trim();
}

export class Explorer {
  constructor(id) {
    this.id = id;
    this.chart = new Chart($("plot"));
    this.view = { part: "auto", overlay: "" };
    this.choice = {};
    this.overlayChoice = {};
    this.others = [];
    this.round = 0;
    for (const part of ["facts", "controls", "overlay-controls", "plot-notes"]) $(part).replaceChildren();
    $("get-csv").disabled = true;
    this.chart.say("Loading…");
  }

  close() {
    this.closed = true;
    this.chart.close();
  }

  /** Reads the result again when more of it has arrived, but not too often while it runs. */
  async update(job) {
    const stage = `${job.status} ${job.tasks.done}`, early = Date.now() - this.loaded < RELOAD_MS;
    this.job = job;
    if (stage === this.stage || (job.status === "running" && early)) return;
    Object.assign(this, { stage, loaded: Date.now() });
    try {
      const kind = job.kind === "simulate" ? "solve" : "simulate";
      const [result, others] = await Promise.all([Result.open(this.id), get("jobs", { kind, limit: 100 })]);
      const facts = await result.facts();
      if (this.closed || stage !== this.stage) return;
      Object.assign(this, { result, others: others.items.filter((other) => other.tasks.done) });
      $("facts").replaceChildren(...facts.map(([name, text]) =>
        element("div", {}, element("dt", {}, name), element("dd", {}, text))));
      await this.draw();
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error) {
    if (this.closed) return;
    this.stage = null; // The next update tries again.
    this.chart.say(error.message);
  }

  /** A labelled select that is bound to `target[key]`. Options are (value, text) pairs. */
  select(name, text, target, key, options) {
    const menu = element("select", { name }, ...options.map(([value, shown]) =>
      element("option", { value, selected: value === target[key] }, shown)));
    menu.onchange = (event) => {
      target[key] = options[event.target.selectedIndex][0];
      this.draw();
    };
    return element("label", {}, text, menu);
  }

  selectLabel(name, result, choice, dim) {
    const options = result.labels(dim).map((label, position) => [position, labelText(label)]);
    return this.select(name, symbol(dim), choice, dim, options.length > 1 ? [[ALL, ALL], ...options] : options);
  }

  controls() {
    const { result, view, choice } = this;
    const quantities = result.quantities().sort((a, b) => rank(a) - rank(b));
    view.quantity ??= quantities[0];
    const { dims, dtype } = result.variables[view.quantity], axes = result.axes(view.quantity);
    if (view.quantity !== this.shown) {
      // τ is best known against the sweep, and everything else against q.
      const varying = axes.filter((dim) => result.labels(dim).length > 1);
      view.x = varying.includes("q") && !view.quantity.startsWith("tau_") ? "q" : varying[0] ?? axes[0];
      this.shown = view.quantity;
    }
    const free = dims.filter((dim) => dim !== view.x);
    for (const dim of free) {
      const spread = result.labels(dim).length > 1 && !free.some((other) => choice[other] === ALL);
      choice[dim] ??= dim in USUAL ? result.nearest(dim, USUAL[dim]) : spread ? ALL : 0;
    }
    const parts = [["auto", "non-zero"], ["real", "real"], ["imag", "imaginary"], ["modulus", "modulus"]];
    return [
      this.select("quantity", "Quantity", view, "quantity",
        quantities.map((name) => [name, result.variables[name].attrs.long_name ?? name])),
      axes.length > 1 && this.select("x", "Against", view, "x", axes.map((dim) => [dim, symbol(dim)])),
      ...free.map((dim) => this.selectLabel(dim, result, choice, dim)),
      dtype === "complex128" && this.select("part", "Part", view, "part", parts),
    ];
  }

  /** The other job's curves. Its selectors are added to `controls`, and what prevents it to `notes`. */
  async overlay(controls, notes) {
    const { result, view } = this, { quantity, x } = view;
    const other = result.kind === "simulate" ? "theory" : "simulation";
    if (this.others.length && result.variables.tagged) {
      const jobs = this.others.map((job) => [job.id, jobTitle(job)]);
      controls.push(this.select("overlay", `Compare with ${other}`, view, "overlay", [["", "none"], ...jobs]));
    }
    if (!view.overlay) return [];
    if (this.second?.id !== view.overlay) {
      this.second = await Result.open(view.overlay);
      this.overlayChoice = {};
    }
    const { second, overlayChoice } = this, dims = second.variables[quantity]?.dims;
    const without = (what) => {
      notes.push(`The ${other} is not drawn: it has no ${what}.`);
      return [];
    };
    if (!dims) return without(result.variables[quantity].attrs.long_name);
    if (!second.coords[x]) return without(symbol(x));
    const choice = {};
    for (const dim of dims.filter((dim) => dim !== x)) {
      const position = this.choice[dim] ?? 0, own = result.coords[dim] && result.labels(dim)[position];
      const match = position === ALL ? ALL : second.nearest(dim, own);
      if (!SHARED.includes(dim)) {
        // The theory's φ and v0 differ from the simulation's, so these are chosen separately.
        overlayChoice[dim] ??= second.labels(dim).length > 1 ? match : 0;
        controls.push(this.selectLabel(`overlay-${dim}`, second, overlayChoice, dim));
      } else if (match !== ALL && Math.abs(second.labels(dim)[match] - own) > 1e-9) {
        return without(`${symbol(dim)} = ${labelText(own)}; its nearest is ${labelText(second.labels(dim)[match])}`);
      }
      choice[dim] = overlayChoice[dim] ?? match;
    }
    const { warnings = [] } = this.others.find((job) => job.id === second.id) ?? {};
    if (warnings.length) notes.push(`The ${other} has ${count(warnings.length, "warning")}. ${warnings[0]}`);
    const curves = await second.curves(quantity, x, choice, notes, ["packing_fraction", "v0"]);
    return curves.map((curve) => ({ ...curve, label: [other, curve.label].filter(Boolean).join(": ") }));
  }

  async draw() {
    const round = ++this.round, { result, view } = this, notes = [], more = [];
    if (!result.quantities().length) return this.chart.say("This result has no curves; its values are above.");
    try {
      replaceControls($("controls"), this.controls());
      const { quantity, x } = view;
      const [own, laidOver] = await Promise.all([result.curves(quantity, x, this.choice, notes), this.overlay(more, notes)]);
      if (round !== this.round || this.closed) return;
      replaceControls($("overlay-controls"), more);
      $("get-csv").disabled = false;
      const curves = [own, laidOver].flatMap((group) => group.map((curve, color) => ({ ...curve, color })));
      this.show(curves, notes);
      fillList($("plot-notes"), notes);
    } catch (error) {
      if (round === this.round) this.fail(error);
    }
  }

  show(curves, notes) {
    const { result, view: { quantity, x, part: asked } } = this;
    const complex = result.variables[quantity].dtype === "complex128";
    // With the wave vector along x, an element is imaginary if l − l′ is odd, and real otherwise.
    const partOf = (curve) => (!complex ? "real" : asked !== "auto" ? asked : curve.odd ? "imag" : "real");
    const mixed = new Set(curves.map(partOf)).size > 1;
    for (const curve of curves) {
      const part = partOf(curve);
      curve.y = part === "modulus" ? curve.real.map((re, i) => Math.hypot(re, curve.imag[i])) : curve[part];
      curve.label ||= { solve: "theory", simulate: "simulation" }[result.kind] ?? result.kind;
      if (mixed) curve.label += `, ${PARTS[part]}`;
      if (curve.state) curve.label += ` (${curve.state})`;
      const infinite = curve.y.filter((y) => y === Infinity).length;
      if (infinite) notes.push(`${curve.label}: infinite at ${count(infinite, "point")}, where it arrests.`);
      else if (!curve.y.some(Number.isFinite)) notes.push(`${curve.label}: no values.`);
    }
    const drawn = this.chart.draw(curves, {
      x: axisLabel(result.coords[x], x),
      y: axisLabel(result.variables[quantity], quantity, complex && !mixed ? PARTS[partOf(curves[0])] : ""),
      time: x === "t",
      logY: /^(msd|tau_|diffusion)/.test(quantity),
    });
    if (drawn) return notes.push("Drag to zoom, double-click to see everything, click a legend entry to hide its curve.");
    const { status, warnings, failures } = this.job;
    if (status === "queued" || status === "running") this.chart.say("The curves appear here as their points finish.");
    else this.chart.say(`There is nothing finite to draw.${warnings.length || failures.length ? " The message above says why." : ""}`);
  }

  downloadCurves() {
    const { quantity, x } = this.view, query = this.result.selectors(quantity, { ...this.choice, [x]: ALL });
    return download(`${this.id}-${quantity}.csv`, `jobs/${this.id}/data/${quantity}`, { ...query, format: "csv" });
  }
}

/** Keeps the menus that are there if they offer the same, so that an open one stays open. */
function replaceControls(box, controls) {
  const wanted = controls.filter(Boolean), focused = box.contains(document.activeElement) && document.activeElement.name;
  const same = (label, index) => label.isEqualNode(box.children[index]) && label.control.value === box.children[index].control.value;
  if (wanted.length === box.children.length && wanted.every(same)) {
    wanted.forEach((label, index) => { box.children[index].control.onchange = label.control.onchange; });
    return;
  }
  box.replaceChildren(...wanted);
  wanted.find((label) => label.control.name === focused)?.control.focus();
}
