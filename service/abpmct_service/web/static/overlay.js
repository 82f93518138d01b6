// Another job's curves over those of the chosen one.

import { readCurves } from "./curves.js";
import { ALL, ELEMENTS } from "./result.js";
import { labelText } from "./words.js";

/** Dimensions along which an overlay must agree with the job under it. */
const SHARED = ["q", ...ELEMENTS];

const equal = (a, b) => a === b || (typeof a === "number" && Math.abs(a - b) <= 1e-9 * Math.abs(a));

/** The state variables in which two curves differ. One that a result is too old to have has its default. */
function differences(one, other) {
  const state = new Map([...one.result.state, ...other.result.state]);
  // What varies along the curves, as a tracer's v₀ may with the host's, is compared where they meet.
  const shared = one.x.find((x) => other.x.includes(x));
  const value = ({ result, where, points, x }, name) => {
    if (result.coords[name]) return result.coordinate(name, points[x.indexOf(shared)] ?? where);
    return result.state.has(name) ? state.get(name).default : null;
  };
  // The species that a tracer is like shows in its other variables.
  return [...state.keys()].filter((name) => state.get(name).bounds).filter((name) => {
    const values = [value(one, name), value(other, name)];
    return !values.includes(undefined) && !equal(...values);
  });
}

function sameElement(one, other) {
  return SHARED.every((dim) => !(dim in one.where) || equal(one.result.coordinate(dim, one.where), other.result.coordinate(dim, other.where)));
}

/** What `other` is drawn at, or a text that names what it lacks. Its own menus are added to `menus`. */
function follow(result, other, { quantity, x, choice }, menus) {
  if (!other.variables[quantity]) return result.variables[quantity].attrs.long_name;
  if (!other.coords[x] || other.coords[x].dims.length > 1) return `axis ${result.symbol(x)}`;
  const found = {}, fixed = Object.fromEntries(Object.entries(choice).filter(([, position]) => position !== ALL));
  for (const dim of other.variables[quantity].dims.filter((one) => one !== other.coords[x].dims[0])) {
    const own = result.coords[dim] && result.coordinate(dim, fixed);
    found[dim] = !result.coords[dim] ? 0 : own === undefined ? ALL : other.nearest(dim, own);
    const label = other.labels(dim)[found[dim]];
    // Without a calibration the theory's φ and v₀ are not the simulation's, so they can be chosen.
    if (!SHARED.includes(dim)) found[dim] = menus.position(`overlay.${dim}`, other, dim, found[dim]);
    else if (found[dim] !== ALL && !equal(label, own)) {
      return `${result.symbol(dim)} = ${labelText(own)}${typeof own === "number" ? `; its nearest is ${labelText(label)}` : ""}`;
    }
  }
  return found;
}

/**
 * The curves of `other`, which is `called` theory or simulation. One takes the color of the curve
 * among `own` that is at the same state, and a color that none of them has if there is no such curve.
 */
export async function overlay(own, other, called, view, menus, notes, most) {
  const { result } = own[0], choice = follow(result, other, view, menus);
  if (typeof choice === "string") {
    notes.push(`The ${called} is not drawn: it has no ${choice}.`);
    return [];
  }
  const { curves, open, total } = await readCurves(other, view.quantity, view.x, choice, most);
  if (curves.length < total) notes.push(`${curves.length} of the ${called}'s ${total} curves are drawn.`);
  const swept = Object.keys(view.choice).filter((dim) => view.choice[dim] === ALL), taken = new Set();
  let unused = own.length;
  return curves.map((curve) => {
    const twin = own.find((one) => !taken.has(one) && sameElement(one, curve) && !differences(one, curve).length);
    taken.add(twin);
    const unlike = twin ? [] : own.map((one) => differences(one, curve)).sort((a, b) => a.length - b.length)[0];
    // What only follows the host's variable, as a tracer's v₀ may, goes without saying.
    const value = (name) => other.coords[name] && other.coordinate(name, curve.where);
    const telling = unlike.filter((name) => {
      const field = other.state.get(name)?.field;
      return field === name || !unlike.includes(field) || value(name) !== value(field);
    });
    const label = other.describe([...new Set([...swept, ...open, ...telling])], curve.where);
    return { ...curve, color: twin?.color ?? unused++, label: label ? `${called}: ${label}` : called };
  });
}
