// The form of a kind of job, made from its schema. The service validates; this only collects values.

import { resolved, stateVariables, symbolOf } from "./description.js";
import { button, element } from "./elements.js";
import { changed, choiceField, jobField, keptField, numbersField, tableField, textField } from "./fields.js";
import { numbersText } from "./numbers.js";

/** Fields that name another job: its kinds, what it is for, and what else they take. */
const JOBS = new Map([
  ["calibration", { kinds: ["calibrate"], hint: "With one, φ and v₀ are a simulation's", options: [["default", "default"]] }],
  ["simulation", { kinds: ["simulate"], hint: "Whose S(q) is used" }],
  ["source", { kinds: ["solve", "simulate"], hint: "Whose τ is fitted" }],
]);
const TABLES = ["table", "tracer_table"];

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const given = (value) => value !== undefined && value !== null;
const isNumber = (schema) => ["number", "integer"].includes(schema?.type);
const plain = (text = "") => text.replaceAll("`", "");

/** The forms that a value may take, null among them. */
function alternatives(schema) {
  const own = resolved(schema), several = own.anyOf ?? own.oneOf;
  return several ? several.flatMap(alternatives) : [own];
}

/** The names of a section's fields; undefined for what is no section. */
export function fieldsOf(schema) {
  const { properties } = alternatives(schema)[0];
  return properties && Object.keys(properties);
}

/** `owner` is who has the state variables of this section, if anyone does. */
function aboutField(key, schema, owner) {
  const row = owner && stateVariables(owner).find(({ field }) => field === key), usual = schema.default;
  const placeholder = typeof usual === "boolean" ? (usual ? "yes" : "no") : typeof usual === "string" ? usual : numbersText(usual);
  if (!row) return { title: key, hint: plain(schema.description), placeholder };
  const leftOut = row.default === null ? { species: "the rest", tracer: "no species" }[owner] : row.owners.includes("host") ? "as the host" : String(row.default);
  const hint = owner !== "species" && capital(row.long_name) + (row.units === "1" ? "" : ` (${row.units})`);
  return { title: symbolOf(row).length === 1 ? `${key} ${symbolOf(row)}` : key, hint, placeholder: placeholder || leftOut };
}

function input(key, schema, value, owner, form) {
  const forms = alternatives(schema), about = aboutField(key, schema, owner), has = (test) => forms.find(test);
  const list = has(({ type }) => type === "array"), choices = has((one) => one.enum)?.enum;
  if (JOBS.has(key)) return jobField(about, value, JOBS.get(key));
  if (TABLES.includes(key)) return tableField(about, value, form.files);
  if (choices) {
    const options = [...choices.map((one) => [one, String(one)]), ...(list ? [[choices, choices.join(", ")]] : [])];
    return choiceField(about, value, options.filter(([option]) => option !== schema.default));
  }
  if (has(({ type }) => type === "boolean")) return choiceField(about, value, [[!schema.default, schema.default ? "no" : "yes"]]);
  if (has(isNumber) || isNumber(list?.items ?? list?.prefixItems?.[0])) return numbersField(about, value, !has(isNumber));
  if (key === "like") return (form.like = choiceField({ ...about, hint: "The species that it takes the rest from" }, value, []));
  if (has((one) => one.type === "string" && !one.const)) return textField(about, value);
  return given(value) && !has((one) => one.const) ? keptField(about, value) : undefined;
}

/** The host's species, a row each. */
function speciesRows(schema, value, form) {
  const rows = new Set(), box = element("div", { className: "rows" });
  function add(name, fields) {
    const called = textField({ title: "species", placeholder: "its name" }, name), own = section(schema, fields, "species", form);
    const row = { called, own }, remove = button("✕", () => {
      rows.delete(row);
      node.remove();
      changed(box);
    }, { ariaLabel: "Remove this species", title: "Remove this species" });
    const node = element("div", { className: "species" }, called.node, ...own.inputs, remove);
    rows.add(row);
    box.append(node);
    return called.input;
  }
  for (const [name, fields] of Object.entries(value ?? {})) add(name, fields);
  const more = button("Add a species", () => {
    add("", {}).focus();
    changed(box);
  });
  function read(path, problems) {
    const found = new Map();
    for (const { called, own } of rows) {
      const name = called.read() ?? "", field = (called.input.name = `${path}.${name}`);
      if (!name || found.has(name)) problems.push({ field, message: "give each species a name of its own" });
      found.set(name, own.read(field, problems) ?? {});
    }
    form.species = [...found.keys()].filter(Boolean);
    return found.size ? Object.fromEntries(found) : undefined;
  }
  return { node: element("div", { className: "rows" }, box, more), read };
}

/** The stored tracer of a job without species has its defaults written out. They would describe it once species are added. */
function withoutDefaults(tracer) {
  const usual = stateVariables("tracer").filter(({ owners }) => !owners.includes("host"));
  return Object.fromEntries(Object.entries(tracer ?? {}).filter(([key, value]) => !usual.some((row) => row.field === key && row.default === value)));
}

/** A section within the job. All but the host's start folded, unless they hold something. */
function subsection(key, schema, own, value, form) {
  // Where null switches a section off, its defaults must be written out to switch it on.
  const optional = alternatives(schema).some(({ type }) => type === "null"), owner = ["host", "tracer"].includes(key) && key;
  const isTracer = owner === "tracer" && !optional, held = isTracer && !form.firstSpecies ? withoutDefaults(value) : value;
  const inner = section(own, same(held, schema.default) ? {} : held, owner, form, optional);
  const about = plain(own.description).split(/(?<=\.)\s/)[0] + (optional ? " Off while its fields are empty." : "");
  const node = element("details", { open: key === "host" || inner.filled },
    element("summary", {}, element("b", {}, capital(key)), element("span", { className: "quiet" }, about)),
    element("div", { className: "fields" }, ...inner.inputs), ...inner.blocks);
  const read = (path, problems) => inner.read(path, problems) ?? (key === "host" || (optional && given(value) && !inner.filled) ? {} : undefined);
  if (isTracer) form.tracer = node;
  return { node, read };
}

/** Gives the nodes of its `inputs` and `blocks`, whether any is `filled`, and `read(path, problems)`. */
function section(schema, value, owner, form, explicit = false) {
  const parts = new Map(), made = { inputs: [], blocks: [], filled: false };
  for (const [key, own] of Object.entries(schema.properties)) {
    const held = value?.[key] ?? undefined, forms = alternatives(own), [first] = forms;
    const shown = !explicit && same(held, own.default) ? undefined : held;
    const nested = first.properties && !first.properties.source && forms.every(({ type }) => type === "object" || type === "null");
    const part = first.additionalProperties?.$ref ? speciesRows(resolved(first.additionalProperties), held, form)
      : nested ? subsection(key, own, first, held, form) : input(key, own, shown, owner, form);
    if (!part) continue;
    parts.set(key, part);
    made[part.input ? "inputs" : "blocks"].push(part.node);
    made.filled ||= shown !== undefined;
  }
  made.read = (path, problems) => {
    const found = [...parts].map(([key, part]) => {
      const field = path ? `${path}.${key}` : key;
      if (part.input) part.input.name = field;
      try {
        return [key, part.read(field, problems)];
      } catch (error) {
        problems.push({ field, message: error.message });
        return [];
      }
    }).filter(([, one]) => one !== undefined);
    return found.length ? Object.fromEntries(found) : undefined;
  };
  return made;
}

/** Makes the tracer like the first species, unless the user has described it. Otherwise it would be none of a mixture's disks. */
function offerSpecies(form, tracer) {
  const { species, like } = form, [first] = species;
  const options = [...species.map((name) => [name, name]), ...(species.length > 1 ? [[species, "each species"]] : [])];
  const follows = form.tracer && !form.settled.like && (tracer === undefined || (tracer.like && tracer.like === form.firstSpecies));
  like.offer(options, follows ? first ?? null : undefined);
  if (follows && first && !tracer) form.tracer.open = true;
  form.firstSpecies = first;
}

/**
 * `read()` gives the `spec`, and the `problems` of what is left out of it. Chosen tables go into `files`.
 * `settled.like` says that the user has decided on `tracer.like`, in this form or in another.
 */
export function buildForm(kind, schema, spec, files, settled) {
  const form = { files, settled, species: [], firstSpecies: Object.keys(spec.host?.species ?? {})[0] };
  const { inputs, blocks, read } = section(schema, spec, undefined, form);
  form.like?.input.addEventListener("input", () => { settled.like = true; });
  const nodes = [element("div", { className: "fields" }, ...inputs), ...blocks];
  return {
    nodes,
    read() {
      if (form.like) offerSpecies(form, read("", [])?.tracer);
      const problems = [], fields = read("", problems);
      return { spec: { kind, ...fields }, problems };
    },
  };
}
