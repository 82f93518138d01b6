// The curves of a variable: one for each combination of the labels that are left open.

import { ALL } from "./result.js";

export const MOST_CURVES = 12;
/** The findings of the slices that `Result.read` gave. */
export const findingsOf = (slices) => slices.flatMap((slice) => slice?.findings ?? []);
const product = (numbers) => numbers.reduce((a, b) => a * b, 1);
const spread = (size, shown) => Array.from({ length: shown }, (_, k) => Math.round((k * (size - 1)) / (shown - 1 || 1)));

/** Positions along each dimension, with no more than `most` combinations. */
function thinned(sizes, most) {
  const shown = sizes.map((size) => Math.min(size, most));
  while (product(shown) > most) shown[shown.indexOf(Math.max(...shown))] -= 1;
  return sizes.map((size, axis) => spread(size, shown[axis]));
}

/**
 * `choice` has a position or ALL for each dimension but that of the coordinate `x`.
 * Gives the `curves`, the dimensions that are `open`, and the `total` before thinning.
 * Each curve has the `picks` that were read, and the `findings` of all the curves.
 */
export async function readCurves(result, name, x, choice, most = MOST_CURVES) {
  const [along] = result.coords[x].dims, { dims } = result.variables[name];
  const others = dims.filter((dim) => dim !== along), open = others.filter((dim) => choice[dim] === ALL);
  const sizes = open.map((dim) => result.labels(dim).length), kept = thinned(sizes, most);
  const positions = (dim) => kept[open.indexOf(dim)] ?? [choice[dim]];
  const whole = (dim) => positions(dim).length === result.labels(dim).length;
  const picks = Object.fromEntries(others.filter((dim) => !whole(dim)).map((dim) => [dim, positions(dim)]));
  // A simulation's box has no wave vector of exactly the length q; `q_shell` is what it has.
  const [value, error, state, shell] = await Promise.all(
    [name, `${name}_error`, "state", x === "q" && "q_shell"].map((variable) => result.read(variable, picks)));
  const findings = findingsOf([value, error, shell]);

  const wheres = others.reduce((found, dim) => found.flatMap((where) => positions(dim).map((at) => ({ ...where, [dim]: at }))), [{}]);
  const curves = wheres.map((where) => {
    const points = along ? result.labels(along).map((_, at) => ({ ...where, [along]: at })) : [where];
    const values = points.map(value), complex = Array.isArray(values[0]);
    return {
      result, where, points, picks, findings,
      x: points.map((point) => shell?.(point) || result.coordinate(x, point)),
      real: complex ? values.map(([real]) => real) : values,
      imag: complex ? values.map(([, imag]) => imag) : undefined,
      odd: "l" in where && Boolean((result.coordinate("l", where) - result.coordinate("lp", where)) % 2),
      error: error && points.map(error),
      states: state && points.map(state),
      style: result.kind === "simulate" ? "measured" : "computed",
    };
  });
  return { curves, open, total: product(sizes) };
}
