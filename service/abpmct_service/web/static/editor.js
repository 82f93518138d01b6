// The dialog for a new job: a form for each kind, and a box for any spec.

import { kinds } from "./description.js";
import { $, button, fillList } from "./elements.js";
import { encoded } from "./fields.js";
import { buildForm, fieldsOf } from "./form.js";
import { Submission } from "./submission.js";
import { specText } from "./toml.js";

const TEXT = "as text";
/** What one kind's form hands to the next, so that a solve and a simulation are of one system. */
const CARRIED = ["name", "host", "tracer", "q"];
const FIRST = { kind: "solve", host: { packing_fraction: [0.5, 0.6] } };

/** `drafts` holds what was last in each kind's form, `system` what is carried, and `files` the chosen tables by their names. */
const drafts = new Map(), files = new Map(), settled = { like: false }, submission = new Submission(written);
let tab, form, system = {}, typed = false, editing = false;

async function written() {
  const { spec, problems = [] } = tab === TEXT ? {} : form.read(), text = spec ? JSON.stringify(spec) : $("spec").value;
  const named = Object.values(spec?.structure ?? {}).map((table) => table?.file);
  const sent = new Map([...files].filter(([name]) => !spec || named.includes(name)).map(([name, { content }]) => [name, content]));
  if (!spec) for (const file of $("spec-tables").files) sent.set(file.name, await encoded(file));
  return { text, problems, files: Object.fromEntries(sent) };
}

/** Keeps a form's values. What it has no field for, as a glass line has no density, stays as it was. */
function keep(spec) {
  drafts.set(spec.kind, spec);
  for (const [key, schema] of carriedBy(spec.kind)) {
    const fields = fieldsOf(schema), others = Object.entries(fields ? system[key] ?? {} : {}).filter(([name]) => !fields.includes(name));
    system[key] = others.length ? { ...Object.fromEntries(others), ...spec[key] } : spec[key];
  }
}

/** A power law's q is one of its source's, and not the wave numbers of a system. */
const carriedBy = (kind) => Object.entries(kinds().get(kind)?.properties ?? {}).filter(([key, { type }]) => CARRIED.includes(key) && type !== "number");

function turnTo(next, spec) {
  const last = spec ?? form?.read().spec ?? FIRST;
  keep(last);
  tab = next;
  if (tab !== TEXT) {
    const carried = Object.fromEntries(carriedBy(tab).map(([key]) => [key, system[key]]));
    form = buildForm(tab, kinds().get(tab), { ...drafts.get(tab), ...carried }, files, settled);
    form.read(); // which names the inputs
  } else if (!typed) $("spec").value = specText(last);
  $("form").replaceChildren(...(tab === TEXT ? [] : form.nodes));
  [$("form-page").hidden, $("text-page").hidden] = [tab === TEXT, tab !== TEXT];
  $("kind-about").textContent = kinds().get(tab)?.description ?? "";
  for (const one of $("tabs").children) one.ariaSelected = one.textContent === tab;
  for (const list of ["editor-errors", "editor-warnings"]) fillList($(list), []);
  submission.outdate(0);
}

function forget() {
  drafts.clear();
  files.clear();
  [form, system, typed, settled.like, $("spec-tables").value] = [undefined, {}, false, false, ""];
}

/** On a tab, with what was there before; or on an earlier job's spec. */
export function openEditor(what) {
  const spec = typeof what === "string" ? undefined : what;
  if (spec || editing) forget();
  editing = Boolean(spec);
  // An earlier job's mixture keeps its tracer, even one that is like no species.
  if (Object.keys(spec?.host?.species ?? {}).length && !spec.tracer?.like) settled.like = true;
  $("editor-title").textContent = editing ? "Edit and resubmit" : "New job";
  $("filled-in").hidden = !editing;
  $("tabs").replaceChildren(...[...kinds().keys(), TEXT].map((name) => button(name, () => turnTo(name), { role: "tab" })));
  turnTo(!spec ? what : kinds().has(spec.kind) ? spec.kind : TEXT, spec);
  $("editor").showModal();
}

export function closeEditor() {
  $("editor").close();
  forget();
}

export function setUpEditor(onSubmitted) {
  $("new-solve").onclick = () => openEditor("solve");
  $("new-simulation").onclick = () => openEditor("simulate");
  $("new-other").onclick = () => openEditor(TEXT);
  $("close-editor").onclick = () => $("editor").close();
  $("editor").onclose = () => $("editor").open || submission.stop();
  $("editor").oninput = ({ target }) => {
    typed ||= target === $("spec");
    if (tab !== TEXT) form.read(); // The names of a species' inputs follow its own.
    submission.outdate();
  };
  $("spec-file").onchange = ({ target }) => {
    // Unlike File.text(), this knows UTF-16 by its mark.
    const reader = new FileReader();
    reader.onload = () => {
      [$("spec").value, typed, target.value] = [reader.result, true, ""];
      submission.outdate(0);
    };
    if (target.files.length) reader.readAsText(target.files[0]);
  };
  $("editor").onsubmit = async (event) => {
    event.preventDefault();
    const job = await submission.submit();
    if (!job) return;
    $("editor").close();
    onSubmitted(job);
  };
}
