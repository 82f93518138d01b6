// Another job's curves over those of the chosen one.

import { readCurves } from "./curves.js";
import { ALL, ELEMENTS, equal } from "./result.js";
import { sharedPositions } from "./view.js";
import { labelText } from "./words.js";

/** Dimensions along which an overlay must agree with the job under it. */
const SHARED = ["q", ...ELEMENTS];
const MOST_NOTES = 3;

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

/** A curve's values of these state variables, such as "φ = 0.6, no swimmers_v0". */
function stateText({ result, where, points }, names) {
  const text = (name) => result.describe([name], where) || result.describe([name], points[0]) || `no ${name}`;
  return names.map(text).join(", ");
}

function sameElement(one, other) {
  return SHARED.every((dim) => !(dim in one.where) || equal(one.result.coordinate(dim, one.where), other.result.coordinate(dim, other.where)));
}

/** What `other` is drawn at, or a text that names what it lacks. Its own menus are added to `menus`. */
function follow(result, other, called, { quantity, x, choice }, menus) {
  if (!other.variables[quantity]) return result.variables[quantity].attrs.long_name;
  if (!other.coords[x] || other.coords[x].dims.length > 1) return `axis ${result.symbol(x)}`;
  const found = {}, fixed = Object.fromEntries(Object.entries(choice).filter(([, position]) => position !== ALL));
  for (const dim of other.variables[quantity].dims.filter((one) => one !== other.coords[x].dims[0])) {
    const own = result.coords[dim] && result.coordinate(dim, fixed);
    found[dim] = !result.coords[dim] ? sharedPositions(other, result, dim)[0] ?? 0 : own === undefined ? ALL : other.nearest(dim, own);
    const label = other.labels(dim)[found[dim]];
    // Without a calibration the theory's φ and v₀ are not the simulation's, so they can be chosen.
    const title = `${other.symbol(dim)} of the ${called}`;
    if (!SHARED.includes(dim)) {
      if (other.labels(dim).length > 1) found[dim] = menus.position(`overlay.${dim}`, other, dim, found[dim], { title });
      else found[dim] = 0;
    } else if (found[dim] !== ALL && !equal(label, own)) {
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
  const { result } = own[0], choice = follow(result, other, called, view, menus);
  if (typeof choice === "string") {
    notes.push(`The ${called} is not drawn: it has no ${choice}.`);
    return [];
  }
  const { curves, open, total } = await readCurves(other, view.quantity, view.x, choice, most);
  if (curves.length < total) notes.push(`${curves.length} of the ${called}'s ${total} curves are drawn.`);
  const swept = Object.keys(view.choice).filter((dim) => view.choice[dim] === ALL), taken = new Set();
  const apart = new Set();
  let unused = own.length;
  const laid = curves.map((curve) => {
    const twin = own.find((one) => !taken.has(one) && sameElement(one, curve) && !differences(one, curve).length);
    taken.add(twin);
    const nearest = twin ?? own.toSorted((a, b) => differences(a, curve).length - differences(b, curve).length)[0];
    const unlike = differences(nearest, curve);
    // What only follows the host's variable, as a tracer's v₀ may, goes without saying.
    const value = (name) => other.coords[name] && other.coordinate(name, curve.where);
    const telling = unlike.filter((name) => {
      const { field, title } = other.state.get(name) ?? {};
      // So does the fraction of the species that takes the rest.
      if (field === "fraction" && other.spec.host.species[title].fraction === null) return !unlike.some((one) => one !== name && other.state.get(one)?.field === field);
      return field === name || !unlike.includes(field) || value(name) !== value(field);
    });
    if (telling.length) apart.add(`The ${called} is at ${stateText(curve, telling)}, but the nearest curve under it at ${stateText(nearest, telling)}.`);
    const label = other.describe([...new Set([...swept, ...open, ...telling])], curve.where);
    return { ...curve, color: twin?.color ?? unused++, label: label ? `${called}: ${label}` : called };
  });
  notes.push(...[...apart].slice(0, MOST_NOTES));
  if (apart.size > MOST_NOTES) notes.push(`More of the ${called}'s curves are at other states; the legend names them.`);
  return laid;
}
