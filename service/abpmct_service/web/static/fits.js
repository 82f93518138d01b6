// The laws that a power law and a calibration have fitted, as lines through their data.

import { findingsOf } from "./curves.js";
import { withError } from "./words.js";

const STEPS = 100;

/** By the kind of job and the variable: the axis, the parameters, and the law. */
const LAWS = {
  "power-law tau": {
    x: "packing_fraction", parameters: ["amplitude", "gamma", "critical_packing_fraction"],
    law: (x, amplitude, gamma, critical) => amplitude * (critical - x) ** -gamma,
  },
  "calibrate theory_packing_fraction": {
    x: "packing_fraction", parameters: ["slope", "intercept"], law: (x, slope, intercept) => intercept + slope * x,
  },
  "calibrate theory_v0": { x: "v0", from: 0, parameters: ["local_velocity_factor"], law: (x, factor) => factor * x },
};

/** A power law keeps its data in its spec. Here they become the variable `tau` of its result. */
export function addFittedData(result) {
  const { source, variable } = result.spec;
  if (result.kind === "calibrate" && result.variables.theory_v0) result.variables.theory_v0.against = ["v0"];
  if (result.kind !== "power-law") return;
  const { dims, shape } = result.variables.gamma, along = "packing_fraction";
  const nested = (curves, [size, ...rest]) => (size === undefined ? curves[0]
    : Array.from({ length: size }, (_, k) => nested(curves.slice((k * curves.length) / size, ((k + 1) * curves.length) / size), rest)));
  const attrs = { long_name: `${variable.replace("tau_", "")} relaxation time`, units: result.variables.amplitude.attrs.units };
  const about = { dims: [...dims, along], dtype: "float64", attrs, against: [along] };
  result.coords[along] = { dims: [along], dtype: "float64", values: source[along], attrs: result.state.get(along) };
  result.variables.tau = { ...about, values: nested(source.tau, shape) };
  if (source.tau_error) result.variables.tau_error = { ...about, values: nested(source.tau_error, shape) };
}

/** The curves as data points, each followed by its fitted line over the range that was fitted. Swept parameters go into `notes`. */
export async function withFits(curves, { quantity, x }, notes) {
  const { result, picks } = curves[0], fit = LAWS[`${result.kind} ${quantity}`];
  if (fit?.x !== x) return curves;
  // An earlier release fitted one velocity factor to all densities.
  const names = fit.parameters.map((name) => (result.variables[name] ? name : name.replace("local_", "")));
  const read = (suffix) => Promise.all(names.map((name) => result.read(name + suffix, picks)));
  const [parameters, errors] = await Promise.all([read(""), read("_error")]);
  const findings = [...curves[0].findings, ...findingsOf([...parameters, ...errors])];
  const [low, high] = (result.spec.window ?? [-Infinity, Infinity]).toSorted((a, b) => a - b);
  return curves.flatMap((curve) => {
    const fitted = curve.x.filter((at, i) => Number.isFinite(curve.real[i]) && at >= low && at <= high);
    const first = fit.from ?? Math.min(...fitted), last = Math.max(...fitted), values = parameters.map((at) => at(curve.where));
    const along = Array.from({ length: STEPS + 1 }, (_, k) => first + ((last - first) * k) / STEPS);
    const data = { ...curve, findings, style: "measured", label: curve.label || "data" };
    if (!fitted.length || !values.every(Number.isFinite)) return [data];
    if (curve.label && names.some((name) => result.variables[name].dims.length)) {
      notes.push(`${curve.label}: ${names.map((name, k) => `${name} = ${withError(values[k], errors[k]?.(curve.where))}`).join(", ")}.`);
    }
    return [data, {
      result, where: curve.where, color: curve.color, style: "fitted", label: curve.label ? `fit: ${curve.label}` : "fit",
      x: along, real: along.map((at) => fit.law(at, ...values)),
    }];
  });
}
