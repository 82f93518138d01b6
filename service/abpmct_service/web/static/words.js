// Numbers and jobs as text.

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export function short(value, digits = 4) {
  if (typeof value !== "number") return String(value);
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  const text = size >= 1e5 || (size && size < 1e-3) ? rounded.toExponential() : String(rounded);
  return text.replace("e+", "e");
}

/** A label in full: points of a sweep may differ in their last digits. */
export const labelText = (value) => short(value, 15);

export const withError = (value, error) => short(value, 6) + (error > 0 ? ` ± ${short(error, 2)}` : "");

export function duration(seconds) {
  const units = [["years", 31_557_600], ["days", 86_400], ["h", 3600], ["min", 60]];
  const [unit, length] = units.find(([, one]) => seconds >= 1.5 * one) ?? ["s", 1];
  return `${short(seconds / length, 2)} ${unit}`;
}

export function size(bytes) {
  const power = Math.min(Math.max(Math.floor(Math.log10(bytes) / 3), 1), 4);
  return `${short(bytes / 1000 ** power, 2)} ${" kMGT"[power]}B`;
}

export const jobTitle = (job) => job.name || `${job.kind} ${job.id}`;
export const unfinished = (job) => job.status === "queued" || job.status === "running";
