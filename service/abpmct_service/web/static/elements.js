// Elements. Text reaches the page only as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export const button = (text, onclick, properties = {}) => element("button", { type: "button", onclick, ...properties }, text);

/** Leaves a list alone if it is unchanged, so that a selection or scroll position survives. */
export function fillList(list, texts) {
  if (JSON.stringify([...list.children].map((item) => item.textContent)) === JSON.stringify(texts)) return;
  list.replaceChildren(...texts.map((text) => element("li", {}, text)));
}

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 600_000);
}
