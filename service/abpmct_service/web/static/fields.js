// The inputs of a form. Each is {node, read}, where `read()` gives its value, or undefined if it has none.

import { button, element } from "./elements.js";
import { numbersText, parseNumbers } from "./numbers.js";
import { get } from "./service.js";
import { jobTitle } from "./words.js";

const MAX_FILE_BYTES = 8 * 2 ** 20;
const LONG_HINT = 55;

/** Tells the form of a change that no input has announced. */
export const changed = (node) => node.dispatchEvent(new Event("input", { bubbles: true }));

const asBefore = (kept) => (typeof kept === "string" ? kept : `as before${kept.source ? `: ${kept.source}` : ""}`);

function labelled({ title, hint }, input) {
  return element("label", { className: title === "name" || hint?.length > LONG_HINT ? "wide" : "" }, element("span", {}, title), input, hint && element("small", {}, hint));
}

export function textField(about, value) {
  const input = element("input", { value: value ?? "", placeholder: about.placeholder ?? "", autocomplete: "off", spellcheck: false });
  return { node: labelled(about, input), input, read: () => input.value.trim() || undefined };
}

/** With `always`, a list even if there is one number. */
export function numbersField(about, value, always) {
  const field = textField(about, always ? numbersText(value).replace(/,$/, "") : numbersText(value));
  const read = () => {
    const found = field.read() && parseNumbers(field.read());
    return always && typeof found === "number" ? [found] : found;
  };
  return { ...field, read };
}

/** Options are (value, text) pairs, which `offer` replaces. What is chosen stays, among them or not. */
export function choiceField(about, value, options, describe = (kept) => [kept].flat().join(", ")) {
  const input = element("select");
  let values = [];
  const offer = (pairs, chosen = values[input.selectedIndex]) => {
    const same = ([option]) => JSON.stringify(option) === JSON.stringify(chosen ?? undefined);
    const all = [[undefined, about.placeholder || "default"], ...pairs];
    if (!all.some(same)) all.push([chosen, describe(chosen)]);
    values = all.map(([option]) => option);
    input.replaceChildren(...all.map((pair) => element("option", { selected: same(pair) }, pair[1])));
  };
  offer(options, value ?? null);
  return { node: labelled(about, input), input, offer, read: () => values[input.selectedIndex] };
}

/** One of the latest finished jobs of these kinds, or of the `options` before them. */
export function jobField(about, value, { kinds, hint, options = [] }) {
  const field = choiceField({ ...about, hint, placeholder: "none" }, value, options, asBefore);
  Promise.all(kinds.map((kind) => get("jobs", { kind, status: "done", limit: 100 }))).then(
    (pages) => field.offer([...options, ...pages.flatMap(({ items }) => items).map((job) => [job.id, jobTitle(job)])]),
    () => {}, // The page says so when the service is away.
  );
  return field;
}

/** A file's bytes in base64. It is the service that reads them, as the library would. */
export function encoded(file) {
  return new Promise((resolve, reject) => {
    if (file.size > MAX_FILE_BYTES) throw new Error(`${file.name} is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB; use wider bins`);
    const reader = Object.assign(new FileReader(), {
      onload: () => resolve(reader.result.slice(reader.result.lastIndexOf(",") + 1).replace(/^data:$/, "")),
      onerror: () => reject(new Error(`${file.name} cannot be read`)),
    });
    reader.readAsDataURL(file);
  });
}

/** A table from a file, which goes into `files`, or the numbers that an earlier job had. */
export function tableField(about, value, files) {
  let table = value, trouble;
  const input = element("input", { type: "file", ariaLabel: about.title }), name = element("span");
  const columns = element("input", { placeholder: "Columns, if unclear", ariaLabel: `Columns of ${about.title}`, value: value?.columns?.join(", ") ?? "" });
  const chosen = element("div", { className: "chosen" }, name, button("Remove", () => take()), columns);
  function take(given, error) {
    [table, trouble, input.value] = [given, error, ""];
    name.textContent = table?.file ?? (table ? `${table.source ?? "numbers"}, ${table.q?.length} rows` : "");
    [input.hidden, chosen.hidden, columns.hidden] = [Boolean(table), !table, !table?.file];
    changed(chosen);
  }
  input.onchange = async () => {
    const [file] = input.files;
    try {
      // The tables of host and tracer may have one name in two folders.
      const content = await encoded(file), taken = files.has(file.name) && files.get(file.name).field !== about.title;
      const unique = taken ? `${about.title} ${file.name}` : file.name;
      files.set(unique, { content, field: about.title });
      take({ file: unique });
    } catch (error) {
      take({ file: file?.name }, error);
    }
  };
  take(value);
  const read = () => {
    if (trouble) throw trouble;
    const named = columns.value.split(/[,;]/).map((word) => word.trim()).filter(Boolean).map((word) => (/^\d+$/.test(word) ? Number(word) : word));
    return table?.file ? { file: table.file, ...(named.length && { columns: named }) } : table;
  };
  const node = element("div", { className: "field wide" }, element("span", {}, about.title), input, chosen, element("small", {}, about.hint));
  return { node, input, read };
}

/** What an earlier job had and no input can show. */
export function keptField(about, value) {
  return choiceField({ ...about, placeholder: "none" }, value, [], asBefore);
}
