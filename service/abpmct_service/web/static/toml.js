// A job written out for the box that takes any spec.

const isTable = (value) => typeof value === "object" && !Array.isArray(value);
const key = (name) => (/^[\w-]+$/.test(name) ? name : JSON.stringify(name));
const inline = (value) => (Array.isArray(value) ? `[${value.map(inline).join(", ")}]` : JSON.stringify(value));
/** TOML has no null, and this writer no tables within lists. */
const writable = (value) => (Array.isArray(value) ? value.every((one) => !isTable(one) && writable(one))
  : !value || !isTable(value) || Object.values(value).every(writable));

function lines(table, path) {
  const entries = Object.entries(table).filter(([, value]) => value !== null);
  return [
    ...(path.length ? ["", `[${path.map(key).join(".")}]`] : []),
    ...entries.filter(([, value]) => !isTable(value)).map(([name, value]) => `${key(name)} = ${inline(value)}`),
    ...entries.filter(([, value]) => isTable(value)).flatMap(([name, value]) => lines(value, [...path, name])),
  ];
}

/** TOML where that can say it, and else JSON. */
export const specText = (spec) => `${writable(spec) ? lines(spec, []).join("\n") : JSON.stringify(spec, null, 1)}\n`;
