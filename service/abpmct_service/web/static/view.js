// What is drawn of a result: the choices in the address, and defaults for those that it leaves out.

import { ALL } from "./result.js";
import { labelText } from "./words.js";

const FIRST = ["tau", "theory_packing_fraction", "tagged", "collective", "partial", "msd", "tau_tagged", "tau_collective", "critical_packing_fraction"];
const USUAL = new Map([["q", 7.5], ["l", 0], ["lp", 0]]);
const LOGARITHMIC = /^(msd|tau(_tagged|_collective)?|diffusion|viscosity|susceptibility_.*|(storage|loss)_modulus)$/;
const PARTS = [["auto", "non-zero"], ["real", "real"], ["imag", "imaginary"], ["modulus", "modulus"]];
/** With so many values of each of two variables, a sweep is first shown as a map. */
const MAP_FROM = 3;

const rank = (name) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);

/** Collects the menus that are asked of it. Each is {key, title, options: (value, text) pairs, value}. */
export class Menus {
  constructor(asked) {
    Object.assign(this, { asked, all: [] });
  }

  /** The value in the address if it is among the options, and else the `usual` one. */
  choose(key, title, options, usual = options[0][0], always = false) {
    const value = options.some(([option]) => option === this.asked.get(key)) ? this.asked.get(key) : usual;
    if (always || options.length > 1) this.all.push({ key, title, options, value });
    return value;
  }

  /** A position along a dimension, or ALL. The address holds the label, and nothing for ALL. */
  position(key, result, dim, usual, { single = false, title = result.symbol(dim) } = {}) {
    const labels = result.labels(dim), options = labels.map((label) => [String(label), labelText(label)]);
    const all = labels.length > 1 && !single ? [["", "all"]] : [], first = usual === ALL && all.length ? "" : String(labels[usual] ?? labels[0]);
    const value = this.choose(key, title, [...all, ...options], first, true);
    return value ? options.findIndex(([option]) => option === value) : ALL;
  }
}

/** The positions along a dimension at which the `other` result has points too; all, if there is no such result. */
export function sharedPositions(result, other, dim) {
  // A fraction that is swept in one result may be the rest in the other, and a tracer may have its species' fields.
  const along = Object.keys(result.coords).filter((name) => other?.coords[name] && String(result.coords[name].dims) === dim);
  const telling = along.includes(dim) ? [dim] : along;
  return [...result.labels(dim).keys()].filter((at) => telling.every((name) => other.has(name, result.labels(name)[at])));
}

/** The position that is chosen at first: the usual one among those that `other` has too. */
function firstPosition(result, other, dim) {
  const shared = sharedPositions(result, other, dim), labels = result.labels(dim);
  if (!USUAL.has(dim)) return shared[0] ?? 0;
  const distance = (at) => Math.abs(labels[at] - USUAL.get(dim));
  return shared.sort((a, b) => distance(a) - distance(b))[0] ?? result.nearest(dim, USUAL.get(dim));
}

/**
 * Gives the `quantity`, its axis `x`, a map's second axis `y`, the `choice` of the rest, `part` and `log`.
 * `other` is the result that is laid over this one, if any.
 */
export function chooseView(result, menus, other) {
  const quantities = result.quantities().sort((a, b) => rank(a) - rank(b)), size = (dim) => result.labels(dim).length;
  const wide = (name) => result.axes(name).filter((dim) => dim !== "q" && size(dim) >= MAP_FROM);
  const names = quantities.map((name) => [name, result.variables[name].attrs.long_name ?? name]);
  const mapped = quantities.find((name) => /^(tau_tagged|critical_packing_fraction)$/.test(name) && wide(name).length > 1);
  const quantity = menus.choose("quantity", "Quantity", names, mapped, true);

  const { dims, dtype } = result.variables[quantity], axes = result.axes(quantity), named = (dim) => [dim, result.symbol(dim)];
  // τ is best known against the sweep, and everything else against q.
  const varying = axes.filter((dim) => size(dim) > 1), againstQ = varying.includes("q") && !quantity.startsWith("tau_");
  const x = menus.choose("x", "Against", axes.map(named), againstQ ? "q" : wide(quantity)[0] ?? varying[0] ?? axes[0]);
  const second = size(x) > 1 ? varying.filter((dim) => dim !== x) : [];
  const usualY = wide(quantity).includes(x) ? wide(quantity).find((dim) => dim !== x) : undefined;
  const y = menus.choose("y", "As a map with", [["", "no map"], ...second.map(named)], usualY);

  const choice = y ? { [y]: ALL } : {}, free = dims.filter((dim) => dim !== x && dim !== y);
  const spread = !y && free.find((dim) => size(dim) > 1 && !USUAL.has(dim));
  for (const dim of free) {
    const usual = dim === spread ? ALL : firstPosition(result, other, dim);
    choice[dim] = menus.position(`at.${dim}`, result, dim, usual, { single: Boolean(y) });
  }
  const part = dtype === "complex128" ? menus.choose("part", "Part", PARTS) : "real";
  const scale = menus.choose("scale", "Scale", [["linear", "linear"], ["log", "log"]], LOGARITHMIC.test(quantity) ? "log" : "linear");
  return { quantity, x, y, choice, part, log: scale === "log" };
}

/** Choices that a change of `key` outdates. */
export function outdated(key, asked) {
  const axes = { quantity: ["x", "y", "scale", "zoom"], x: ["y", "zoom"], y: ["zoom"] }[key] ?? [];
  return key === "overlay" || key.startsWith("at.") ? [...asked.keys()].filter((other) => other.startsWith("overlay.")) : axes;
}
