// A job's result, read one curve at a time through the data routes.

import { count, get, short } from "./common.js";

const SYMBOLS = {
  packing_fraction: "φ", v0: "v₀", lp: "l′", tracer_v0: "tracer v₀",
  tracer_D_r: "tracer D_r", tracer_D_t: "tracer D_t",
};
const MOST_CURVES = 12;
export const ALL = "all";

export const symbol = (name) => SYMBOLS[name] ?? name;
/** A label in full: points of a sweep may differ in their last digits. */
export const labelText = (value) => short(value, 10);
const list = (values) => (Array.isArray(values) ? values : [values]);
const numeric = ({ dtype }) => dtype !== "str" && dtype !== "bool";

export class Result {
  static async open(id) {
    return new Result(id, await get(`jobs/${id}/data`));
  }

  constructor(id, { coords, variables, attrs }) {
    Object.assign(this, { id, coords, variables, kind: attrs.kind, slices: new Map() });
  }

  labels(dim) {
    return list(this.coords[dim].values);
  }

  /** The dimensions of a variable that it can be drawn against. */
  axes(name) {
    const { dims } = this.variables[name];
    if (dims.includes("t")) return ["t"];
    return dims.filter((dim) => dim !== "l" && dim !== "lp" && numeric(this.coords[dim]));
  }

  quantities() {
    const drawable = (name) => numeric(this.variables[name]) && this.axes(name).length && !name.endsWith("_error");
    return Object.keys(this.variables).filter(drawable);
  }

  /** The position of the label nearest to `value`. */
  nearest(dim, value) {
    const distances = this.labels(dim).map((label) => (label === value ? 0 : Math.abs(label - value) || Infinity));
    return distances.indexOf(Math.min(...distances));
  }

  /** `choice` maps dimensions to positions; those that the variable lacks, or ALL, are left out. */
  selectors(name, choice) {
    const chosen = this.variables[name].dims.filter((dim) => (choice[dim] ?? ALL) !== ALL);
    return Object.fromEntries(chosen.map((dim) => [`${dim}.index`, choice[dim]]));
  }

  async slice(name, choice = {}) {
    if (!this.variables[name]) return undefined;
    const query = this.selectors(name, choice), key = JSON.stringify([name, query]);
    if (!this.slices.has(key)) this.slices.set(key, await get(`jobs/${this.id}/data/${name}`, query));
    return this.slices.get(key);
  }

  /** The fixed parameters and the single values, as (name, text) pairs. */
  async facts() {
    const single = (table) => Object.keys(table).filter((name) => !table[name].dims.length);
    const facts = single(this.coords).map((name) => [symbol(name), labelText(this.coords[name].values)]);
    await Promise.all(single(this.variables).map((name) => this.slice(name)));
    for (const name of single(this.variables).filter((name) => !name.endsWith("_error"))) {
      const { values, attrs } = await this.slice(name), error = (await this.slice(`${name}_error`))?.values;
      if (values === "NaN" || values === "missing" || typeof values === "object") continue;
      const margin = typeof error === "number" ? ` ± ${short(error, 2)}` : "";
      facts.push([attrs.long_name ?? name, short(values, 6) + margin]);
    }
    return facts;
  }

  /** The curves of a variable against `x`, one for each combination of what `choice` leaves open. */
  async curves(name, x, choice, notes, named = []) {
    const open = this.variables[name].dims.filter((dim) => dim !== x && choice[dim] === ALL);
    const sizes = open.map((dim) => this.labels(dim).length), total = sizes.reduce((a, b) => a * b, 1);
    const shown = Math.min(total, MOST_CURVES);
    if (shown < total) notes.push(`${shown} of ${count(total, "curve")} are drawn, evenly spread; choose a value to see another.`);
    return Promise.all(Array.from({ length: shown }, (_, k) => {
      let flat = shown > 1 ? Math.round((k * (total - 1)) / (shown - 1)) : 0;
      const one = { ...choice, [x]: ALL };
      for (let axis = open.length - 1; axis >= 0; axis--) {
        one[open[axis]] = flat % sizes[axis];
        flat = Math.floor(flat / sizes[axis]);
      }
      const about = [...new Set([...named, ...open])].filter((dim) => dim !== x && this.coords[dim]);
      return this.curve(name, x, one, about);
    }));
  }

  async curve(name, x, choice, about) {
    // A simulation's box has no wave vector of exactly the length q; `q_shell` is what it has.
    const [data, errors, states, shell] = await Promise.all(
      [name, `${name}_error`, "state", x === "q" && "q_shell"].map((variable) => this.slice(variable, choice)));
    const numbers = (values) => values && list(values).map(Number);
    const real = data.values.real ?? data.values, state = states?.values;
    return {
      label: about.filter((dim) => !data.coords[dim].dims.length)
        .map((dim) => `${symbol(dim)} = ${labelText(data.coords[dim].values)}`).join(", "),
      state: typeof state === "string" && state !== "liquid" && state !== "missing" ? state : "",
      x: numbers(shell?.values ?? this.labels(x)),
      real: list(real).map(Number),
      imag: numbers(data.values.imag),
      odd: Boolean((data.coords.l?.values - data.coords.lp?.values) % 2),
      error: numbers(errors?.values),
      markers: this.kind === "simulate",
    };
  }
}
