// What the service says of itself in its OpenAPI document: the kinds of job and the state variables.

const GREEK = { varphi: "φ", eta: "η", sigma: "σ", omega: "ω", Omega: "Ω", gamma: "γ", rho: "ρ", theta: "θ" };
const AXES = new Map([["omega", "ω"], ["lp", "l′"], ["species_p", "species′"]]);

let openapi;

export async function loadDescription() {
  if (openapi) return;
  const response = await fetch("openapi.json", { cache: "no-cache" });
  if (!response.ok) throw new Error(`The service answered ${response.status}.`);
  openapi = await response.json();
}

/** A schema with what it refers to filled in. */
export const resolved = (schema) =>
  (schema.$ref ? { ...openapi.components.schemas[schema.$ref.split("/").pop()], ...schema } : schema);

/** The schema of each kind of job, by its name. */
export function kinds() {
  const { anyOf } = openapi.paths["/v1/jobs"].post.requestBody.content["application/json"].schema;
  return new Map(anyOf.map(resolved).map((schema) => [schema.properties.kind.const, schema]));
}

export const stateVariables = (owner) => openapi["x-state-variables"].filter(({ owners }) => !owner || owners.includes(owner));

/** From TeX. A plain letter or word says less than the field's name, which takes its place. */
export function symbolOf({ field, symbol: tex }) {
  if (/^(\w|\\mathrm.*)$/.test(tex)) return field;
  return tex.replace(/\\(\w+)/g, (_, name) => GREEK[name] ?? name).replace(/_(\d)/, (_, digit) => "₀₁₂₃₄₅₆₇₈₉"[digit]);
}

/** The state variables of a result with these species, by the names of their coordinates. */
export function stateNames(species) {
  const of = (owner, prefix, title) => stateVariables(owner).map((row) => [prefix + row.field, { ...row, owner, title }]);
  return new Map([
    ...of("host", "", "host"),
    ...species.flatMap((name) => of("species", `${name}_`, name)),
    ...of("tracer", "tracer_", "tracer"),
  ]);
}

/** How a coordinate is called in menus and legends. `state` is from `stateNames`. */
export function symbol(name, state) {
  const row = state.get(name);
  if (row) return row.owner === "host" ? symbolOf(row) : `${row.title} ${symbolOf(row)}`;
  // Such as theory_v0 and active_packing_fraction.
  const [, first, rest] = name.match(/^([a-z]+)_(.+)$/) ?? [];
  return AXES.get(name) ?? (state.has(rest) ? `${first} ${symbol(rest, state)}` : name);
}
