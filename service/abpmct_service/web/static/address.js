// The address, `#ID?name=value&…`, which holds the chosen job and how it is shown.

export const isId = (text) => /^[\w-]+$/.test(text);

export function readAddress() {
  const [id, query] = location.hash.slice(1).split("?");
  return { id: isId(id) ? id : undefined, view: new URLSearchParams(query) };
}

/** Adds no step to the history, so that Back leads to the job before. */
export function writeView(id, view) {
  if (readAddress().id === id) history.replaceState(null, "", `#${id}${String(view) && `?${view}`}`);
}
