// The plot of a job and the menus above it.

import { isId, readAddress, writeView } from "./address.js";
import { Chart } from "./chart.js";
import { csv } from "./csv.js";
import { MOST_CURVES, readCurves } from "./curves.js";
import { $, element, fillList, save } from "./elements.js";
import { addFittedData, withFits } from "./fits.js";
import { linesDrawing } from "./lines.js";
import { MARKS, mapDrawing } from "./map.js";
import { overlay } from "./overlay.js";
import { picture } from "./picture.js";
import { ALL, Result } from "./result.js";
import { findJob, get } from "./service.js";
import { Menus, chooseView, outdated, sharedPositions } from "./view.js";
import { count, jobTitle, short, unfinished } from "./words.js";

const PARTS = { real: "Re", imag: "Im", modulus: "modulus of the" };
const CALLED = { solve: "theory", simulate: "simulation" };
const RELOAD_MS = 5000;
/** The service sends no more findings than this with one slice. */
const MOST_FINDINGS = 1000;

const stageOf = (job) => `${job.status} ${job.tasks.done}`;

function offerSaving(possible) {
  for (const id of ["get-csv", "get-picture", "get-svg"]) $(id).disabled = !possible;
}

function axisLabel({ attrs }, name, prefix = "") {
  const units = attrs.units && attrs.units !== "1" ? ` (${attrs.units})` : "";
  return `${prefix} ${attrs.long_name ?? name}${units}`.trim();
}

/** The messages of the findings that concern these curves, each once. All curves of a job share theirs. */
function messages(curves, origin = "") {
  const texts = [...new Set(curves[0]?.findings.map(({ message }) => origin + message))];
  return texts.length < MOST_FINDINGS ? texts : [...texts, "There may be more; choose fewer points to see them."];
}

export class Explorer {
  constructor(id) {
    Object.assign(this, { id, chart: new Chart($("plot")), closing: new AbortController(), round: 0 });
    for (const part of ["parameters", "facts", "controls", "overlay-controls", "plot-notes"]) $(part).replaceChildren();
    fillList($("plot-findings"), []);
    this.say("Loading…");
  }

  close() {
    this.closing.abort();
    this.chart.close();
  }

  say(text) {
    offerSaving(false);
    this.chart.say(text);
  }

  fail(error) {
    if (this.closing.signal.aborted) return;
    this.stage = null; // The next update tries again.
    fillList($("plot-findings"), []);
    this.say(error.message);
  }

  /** Reads the result again when more of it has arrived, but not too often while it runs. */
  async update(job) {
    const stage = stageOf(job), early = Date.now() - this.loaded < RELOAD_MS, { signal } = this.closing;
    this.job = job;
    if (stage === this.stage || (job.status === "running" && early)) {
      if (this.result && (this.other?.waiting || String(readAddress().view) !== String(this.asked))) this.draw();
      return;
    }
    Object.assign(this, { stage, loaded: Date.now() });
    try {
      const kind = job.kind === "simulate" ? "solve" : "simulate";
      const [result, others] = await Promise.all([Result.open(this.id, signal), get("jobs", { kind, limit: 100 }, signal)]);
      addFittedData(result);
      const facts = await result.singleValues();
      if (signal.aborted || stage !== this.stage) return;
      Object.assign(this, { result, others: others.items.filter((other) => other.tasks.done || unfinished(other)) });
      for (const [id, pairs] of [["parameters", result.parameters()], ["facts", facts]]) {
        $(id).replaceChildren(...pairs.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))));
      }
      await this.draw();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Puts a choice into the address; without a value, takes it out. */
  ask(key, value) {
    for (const old of outdated(key, this.asked)) this.asked.delete(old);
    if (value === undefined) this.asked.delete(key);
    else this.asked.set(key, value);
    writeView(this.id, this.asked);
  }

  /** The job that the address lays over this one, read again if it has gone on since. */
  async otherJob(id) {
    if (this.other?.job.id === id && !this.other.waiting) return this.other;
    const { signal } = this.closing, job = isId(id) && await findJob(id, signal);
    if (!job) return (this.other = undefined);
    const same = this.other?.job.id === id && stageOf(this.other.job) === stageOf(job);
    return (this.other = { job, waiting: unfinished(job), result: same ? this.other.result : await Result.open(job.id, signal) });
  }

  /** Gives up the choices at which a job that has just been laid over this one has no point, where it shares another. */
  async meet(id) {
    const { result } = this, other = await this.otherJob(id);
    for (const dim of Object.keys(result.coords).filter((name) => other && this.asked.get(`at.${name}`))) {
      const shared = sharedPositions(result, other.result, dim).map((at) => String(result.labels(dim)[at]));
      if (shared.length && !shared.includes(this.asked.get(`at.${dim}`))) this.ask(`at.${dim}`);
    }
  }

  async laidOver(own, other, view, menus, notes, most) {
    const { result } = this, called = result.kind === "simulate" ? CALLED.solve : CALLED.simulate, id = menus.asked.get("overlay");
    if (view.y || !result.variables.tagged) return [];
    const jobs = new Map([...this.others, other?.job].filter(Boolean).map((job) => [job.id, jobTitle(job)]));
    menus.choose("overlay", `Compare with ${called}`, [["", "none"], ...jobs]);
    if (id && !other) notes.push(`The ${called} is not drawn: its job is gone.`);
    if (!other) return [];
    return overlay(own, other.result, CALLED[other.job.kind] ?? other.job.kind, view, menus, notes, most);
  }

  /** All that the address asks for, with up to `most` curves of each job. */
  async gather(most) {
    const { result, asked } = this, menus = new Menus(asked), more = new Menus(asked), notes = [];
    const other = asked.get("overlay") ? await this.otherJob(asked.get("overlay")) : undefined;
    const view = chooseView(result, menus, other?.result);
    const { curves, open, total } = await readCurves(result, view.quantity, view.x, view.choice, view.y ? Infinity : most);
    if (curves.length < total) notes.push(`${curves.length} of ${total} curves are drawn, evenly spread; choose a value to see another.`);
    const own = curves.map((curve, color) => ({ ...curve, color, label: result.describe(open, curve.where) }));
    const fitted = await withFits(own, view, notes), laid = await this.laidOver(own, other, view, more, notes, most);
    const kind = laid[0]?.result.kind, findings = [...messages(fitted), ...messages(laid, `In the ${CALLED[kind] ?? kind}: `)];
    return { view, menus, more, notes, findings, curves: [...fitted, ...laid] };
  }

  async draw() {
    const round = ++this.round, { id, view: asked } = readAddress();
    if (id !== this.id) return;
    this.asked = asked;
    if (!this.result.quantities().length) return this.say("This result has no curves; its values are above.");
    try {
      const { view, menus, more, notes, findings, curves } = await this.gather(MOST_CURVES);
      if (round !== this.round || this.closing.signal.aborted) return;
      this.showMenus($("controls"), menus);
      this.showMenus($("overlay-controls"), more);
      // While an overlay runs, this is called again and again with nothing new.
      const shown = [String(asked), this.result, this.other?.result];
      if (this.chart.plot && shown.every((one, k) => one === this.shown[k])) return;
      Object.assign(this, { view, shown, findings });
      fillList($("plot-findings"), findings);
      this.show(curves, view, notes);
      fillList($("plot-notes"), notes);
    } catch (error) {
      if (round === this.round) this.fail(error);
    }
  }

  /** Keeps the menus that are there if they offer the same, so that an open one stays open. */
  showMenus(box, { all }) {
    const wanted = all.map(({ key, title, options, value }) => {
      const onchange = async ({ target }) => {
        this.ask(key, target.value);
        if (key === "overlay") await this.meet(target.value).catch(() => {}); // Drawing meets the same error, and shows it.
        this.draw();
      };
      return element("label", {}, element("span", {}, title), element("select", { name: key, onchange },
        ...options.map(([option, text]) => element("option", { value: option, selected: option === value }, text))));
    });
    const focused = box.contains(document.activeElement) && document.activeElement.name;
    const same = (label, k) => label.isEqualNode(box.children[k]) && label.control.value === box.children[k].control.value;
    if (wanted.length === box.children.length && wanted.every(same)) return;
    box.replaceChildren(...wanted);
    wanted.find((label) => label.control.name === focused)?.control.focus();
  }

  show(curves, { quantity, x, y, part: asked, log }, notes) {
    const { result } = this;
    // With the wave vector along x, an element is imaginary if l − l′ is odd, and real otherwise.
    const partOf = (curve) => (asked !== "auto" ? asked : curve.odd ? "imag" : "real");
    const mixed = new Set(curves.map(partOf)).size > 1, prefix = curves[0].imag && !mixed ? PARTS[partOf(curves[0])] : "";
    for (const curve of curves) {
      const part = partOf(curve), [state, ...others] = new Set(curve.states);
      curve.y = part === "modulus" ? curve.real.map((real, i) => Math.hypot(real, curve.imag[i])) : curve[part];
      curve.label ||= CALLED[result.kind] ?? result.kind;
      if (mixed) curve.label += `, ${PARTS[part]}`;
      if (MARKS[state] && !others.length) curve.label += ` (${state})`;
      const infinite = curve.y.filter((value) => value === Infinity).length;
      if (y) continue;
      if (infinite) notes.push(`${curve.label}: infinite at ${count(infinite, "point")}, where it arrests.`);
      else if (!curve.y.some(Number.isFinite)) notes.push(`${curve.label}: no values.`);
      else if (log && curve.y.some((value) => value < 0)) notes.push(`${curve.label}: its negative values need the linear scale.`);
    }
    const xLabel = axisLabel(result.coords[x], x), label = axisLabel(result.variables[quantity], quantity, prefix);
    const ends = this.asked.get("zoom")?.split("_").map(Number), zoom = ends?.[0] < ends?.[1] && ends.every(Number.isFinite) ? ends : undefined;
    const onZoom = (range) => {
      this.ask("zoom", range?.map((end) => short(end, 8)).join("_"));
      this.shown[0] = String(this.asked);
    };
    const drawing = y ? mapDrawing(curves, result.labels(y), { xLabel, yLabel: axisLabel(result.coords[y], y), label, log })
      : linesDrawing(curves, { xLabel, yLabel: label, time: x === "t", logX: x === "t" || x === "omega", log, zoom, onZoom });
    if (drawing) {
      offerSaving(true);
      this.chart.show(drawing);
      notes.push(y ? "Point at a cell for its value." : "Drag to zoom, double-click to see everything, click a legend entry to hide its curve.");
    } else if (unfinished(this.job)) this.say("The curves appear here as their points finish.");
    else this.say(`There is nothing finite to draw.${this.findings.length ? " The message above says why." : ""}`);
  }

  async saveCurves() {
    const { curves, view } = await this.gather(Infinity);
    save(`${this.id}-${view.quantity}.csv`, csv(curves, view));
  }

  async savePicture(format) {
    const { result, view: { quantity, choice } } = this, fixed = Object.keys(choice).filter((dim) => choice[dim] !== ALL);
    const about = [...result.parameters().map(([title, text]) => (title ? `${title}: ${text}` : text)), result.describe(fixed, choice)];
    if (this.findings.length) about.push(count(this.findings.length, "warning"));
    save(`${this.id}-${quantity}.${format}`, await picture(this.chart, [jobTitle(this.job), about.filter(Boolean).join(" · ")], format));
  }
}
