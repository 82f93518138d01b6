// Requests and elements. Text reaches the page only as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

/** Leaves a list alone if it is unchanged, so that a selection or scroll position survives. */
export function fillList(list, texts) {
  if (JSON.stringify([...list.children].map((item) => item.textContent)) === JSON.stringify(texts)) return;
  list.replaceChildren(...texts.map((text) => element("li", {}, text)));
}

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export function short(value, digits = 4) {
  if (typeof value !== "number") return String(value);
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  const text = size >= 1e5 || (size && size < 1e-3) ? rounded.toExponential() : String(rounded);
  return text.replace("e+", "e");
}

export const jobTitle = (job) => job.name || `${job.kind} ${job.id}`;

/** The token lasts as long as the tab. It is no cookie, so another site cannot send it. */
export const token = {
  get: () => sessionStorage.getItem("abpmct-token"),
  set: (value) => sessionStorage.setItem("abpmct-token", value),
  clear: () => sessionStorage.removeItem("abpmct-token"),
};

// Paths are relative, so that a proxy may serve the page under a prefix.
async function request(path, query = {}, options = {}) {
  const headers = { Authorization: `Bearer ${token.get()}`, "Content-Type": "application/json" };
  const url = `v1/${path}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({}));
  const error = new Error(refusal.detail ?? `The service answered ${response.status}.`);
  throw Object.assign(error, { status: response.status, problems: refusal.problems ?? [] });
}

export const get = async (path, query) => (await request(path, query)).json();

export const post = async (path, body) =>
  (await request(path, {}, { method: "POST", body: JSON.stringify(body) })).json();

export async function download(name, path, query) {
  const href = URL.createObjectURL(await (await request(path, query)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
