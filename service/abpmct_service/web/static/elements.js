// Elements. Text reaches the page only as text nodes, never as markup.

const UNFOLDED = 2;

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export const button = (text, onclick, properties = {}) => element("button", { type: "button", onclick, ...properties }, text);

/** A long notice shows its first items whole, and has a button for the rest. */
function fold(list) {
  const { length } = list.children;
  if (list.nextElementSibling?.matches(".more")) list.nextElementSibling.remove();
  if (length <= UNFOLDED) return;
  const text = () => (list.classList.contains("open") ? "Show fewer" : `Show all ${length}`);
  list.after(button(text(), ({ target }) => {
    list.classList.toggle("open");
    target.textContent = text();
  }, { className: "more" }));
}

/** Leaves a list alone if it is unchanged, so that a selection or scroll position survives. */
export function fillList(list, texts) {
  if (JSON.stringify([...list.children].map((item) => item.textContent)) === JSON.stringify(texts)) return;
  list.replaceChildren(...texts.map((text, k) => element("li", { className: k < UNFOLDED ? "" : "further" }, text)));
  if (list.matches(".notice")) fold(list);
}

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 600_000);
}
