// The form for a new solve. The service validates the spec; this only turns text into numbers.

import { $, fillList, post } from "./common.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

function numbers(text) {
  const words = text.replaceAll("−", "-").split(/[,;]?\s+|;/).filter(Boolean);
  const unclear = words.find((word) => /^-?\d+,\d+(e[-+]?\d+)?$/i.test(word));
  if (unclear) {
    const [one, two] = [unclear.replace(",", "."), unclear.replace(",", ", ")];
    throw new Error(`"${unclear}" could be one number or two; write ${one} or ${two}`);
  }
  const values = words.flatMap((word) => word.split(",")).filter(Boolean).map((word) => {
    if (NUMBER.test(word) && Number.isFinite(Number(word))) return Number(word);
    throw new Error(`"${word}" is not a number`);
  });
  return values.length === 1 ? values[0] : values;
}

function read(fields) {
  const spec = { kind: "solve" }, problems = [];
  for (const field of fields) {
    const text = field.value.trim(), [first, second] = field.name.split(".");
    if (!text) continue;
    try {
      const value = "numbers" in field.dataset ? numbers(text) : text;
      spec[first] = second ? { ...spec[first], [second]: value } : value;
    } catch (error) {
      problems.push({ field: field.name, message: error.message });
    }
  }
  if (problems.length) throw Object.assign(new Error(), { problems });
  return spec;
}

export function setUpForm(onSubmitted) {
  const dialog = $("solve"), fields = [...dialog.querySelectorAll("[name]")];

  function complain(problems) {
    fillList($("solve-errors"), problems.map(({ field, message }) => (field ? `${field}: ${message}` : message)));
    for (const input of fields) {
      input.ariaInvalid = problems.some(({ field }) => `${field}.`.startsWith(`${input.name}.`));
    }
  }

  $("new").onclick = () => dialog.showModal();
  $("close-solve").onclick = () => dialog.close();
  dialog.onsubmit = async (event) => {
    event.preventDefault();
    $("submit-solve").disabled = true;
    try {
      const job = await post("jobs", read(fields));
      complain([]);
      dialog.close();
      onSubmitted(job);
    } catch (error) {
      complain(error.problems?.length ? error.problems : [{ message: error.message }]);
    }
    $("submit-solve").disabled = false;
  };
}
