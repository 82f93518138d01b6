// A job's result, read in slices through the data routes.

import { stateNames, symbol, symbolOf } from "./description.js";
import { get } from "./service.js";
import { labelText, withError } from "./words.js";

/** In place of a position along a dimension. */
export const ALL = "all";
/** What lies along one of these is drawn against nothing else. */
const NATURAL_AXES = ["t", "omega", "r", "local_packing_fraction"];
/** Dimensions that tell the elements of a correlator apart. */
export const ELEMENTS = ["l", "lp", "species", "species_p"];

export const list = (values) => (Array.isArray(values) ? values : [values]);
export const equal = (a, b) => a === b || (typeof a === "number" && Math.abs(a - b) <= 1e-9 * Math.abs(a));
const numeric = ({ dtype }) => dtype !== "str" && dtype !== "bool";
const element = (values, positions) => positions.reduce((part, position) => part[position], values);

/** `where` always maps dimensions to positions, and `picks` to lists of them. */
export class Result {
  static async open(id, signal) {
    const [data, spectra] = await Promise.all(["data", "spectrum"].map((route) => get(`jobs/${id}/${route}`, {}, signal)));
    for (const [name, about] of Object.entries(spectra.variables)) data.variables[name] = { ...about, route: "spectrum" };
    return new Result(id, { ...data, coords: { ...data.coords, ...spectra.coords } }, signal);
  }

  constructor(id, { coords, variables, attrs }, signal) {
    const spec = JSON.parse(attrs.spec);
    Object.assign(this, { id, coords, variables, spec, signal, kind: attrs.kind, slices: new Map() });
    this.state = stateNames(Object.keys(spec.host?.species ?? {}));
  }

  symbol(name) {
    return symbol(name, this.state);
  }

  labels(dim) {
    return list(this.coords[dim].values);
  }

  /** A coordinate's value; undefined if it varies along a dimension that `where` leaves open. */
  coordinate(name, where) {
    const { dims, values } = this.coords[name];
    return dims.every((dim) => dim in where) ? element(values, dims.map((dim) => where[dim])) : undefined;
  }

  /** Such as "φ = 0.6, v₀ = 8". */
  describe(names, where) {
    const known = names.filter((name) => this.coords[name] && this.coordinate(name, where) !== undefined);
    return known.map((name) => `${this.symbol(name)} = ${labelText(this.coordinate(name, where))}`).join(", ");
  }

  /** The dimensions of a variable that it can be drawn against. */
  axes(name) {
    const { dims, against } = this.variables[name], natural = dims.filter((dim) => NATURAL_AXES.includes(dim));
    return against ?? (natural.length ? natural : dims.filter((dim) => !ELEMENTS.includes(dim)));
  }

  /** The variables that can be drawn. A trajectory's frames are for other programs. */
  quantities() {
    return Object.entries(this.variables).filter(([name, about]) =>
      numeric(about) && this.axes(name).length && !name.endsWith("_error") && !about.dims.includes("particle")).map(([name]) => name);
  }

  /** Whether a coordinate has this value at any point. */
  has(name, value) {
    return [this.coords[name].values].flat(Infinity).some((label) => equal(label, value));
  }

  /** The position of the label nearest to `value`. */
  nearest(dim, value) {
    const distances = this.labels(dim).map((label) =>
      (label === value ? 0 : (typeof label === "number" && Math.abs(label - value)) || Infinity));
    return distances.indexOf(Math.min(...distances));
  }

  /**
   * A function from `where` to a value, or to [real, imaginary]. Dimensions without picks are read whole.
   * Its property `findings` lists those that concern what was read.
   */
  async read(name, picks = {}) {
    if (!this.variables[name]) return undefined;
    const { dims, dtype, values: own, route = "data" } = this.variables[name], picked = own ? [] : dims.filter((dim) => picks[dim]);
    const query = Object.fromEntries(picked.map((dim) => [`${dim}.index`, `${picks[dim]},`])), key = JSON.stringify([name, query]);
    if (!own && !this.slices.has(key)) this.slices.set(key, await get(`jobs/${this.id}/${route}/${name}`, query, this.signal));
    const { values, findings } = own ? { values: own, findings: [] } : this.slices.get(key);
    const valueAt = (where) => {
      const at = dims.map((dim) => (picked.includes(dim) ? picks[dim].indexOf(where[dim]) : where[dim]));
      if (dtype === "complex128") return [values.real, values.imag].map((part) => Number(element(part, at)));
      return dtype === "str" ? element(values, at) : Number(element(values, at) ?? NaN);
    };
    return Object.assign(valueAt, { findings });
  }

  /** What is not swept, as (title, text) pairs: one each for the host, its species and the tracer. */
  parameters() {
    const groups = new Map(), fixed = (name) => this.coords[name]?.dims.length === 0;
    const add = (title, text, name) => groups.set(title, [...groups.get(title) ?? [], `${text} = ${labelText(this.coords[name].values)}`]);
    for (const [name, row] of this.state) {
      const usual = row.owner !== "host" && this.coords[name]?.values === (this.coords[row.field]?.values ?? row.default);
      if (fixed(name) && !usual) add(row.title, symbolOf(row), name);
    }
    for (const name of Object.keys(this.coords)) if (fixed(name) && !this.state.has(name)) add("", this.symbol(name), name);
    return [...groups].map(([title, texts]) => [title, texts.join(", ")]);
  }

  /** The variables that are one value, as (name, text) pairs. */
  async singleValues() {
    const names = Object.keys(this.variables).filter((name) => !this.variables[name].dims.length && !name.endsWith("_error"));
    const pairs = await Promise.all(names.map(async (name) => {
      const [value, error] = (await Promise.all([this.read(name), this.read(`${name}_error`)])).map((at) => at?.({}));
      if (Number.isNaN(value) || value === "missing" || Array.isArray(value)) return [];
      return [[this.variables[name].attrs.long_name ?? name, withError(value, error)]];
    }));
    return pairs.flat();
  }
}
