// Curves as CSV: one row a point, with its job, all its labels, and its standard error.

function cell(value) {
  if (typeof value !== "string") return String(value ?? "").replace("Infinity", "inf");
  // A spreadsheet would take a species called "=1+1" for a formula.
  const text = /^[=+\-@]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function rowsOf({ result, points, where, style, x, real, imag, error, states }, view) {
  const name = view.quantity, shell = view.x === "q" && result.variables.q_shell;
  return x.map((at, i) => new Map([
    ["job", result.id],
    ["kind", style === "fitted" ? "fit" : result.kind],
    ...Object.keys(result.coords).map((key) => [key, result.coordinate(key, points?.[i] ?? where)]),
    [shell ? "q_shell" : view.x, at],
    ...(imag ? [[`${name}_real`, real[i]], [`${name}_imag`, imag[i]]] : [[name, real[i]]]),
    [`${name}_error`, error?.[i]],
    ["state", states?.[i]],
  ].filter(([, value]) => value !== undefined)));
}

export function csv(curves, view) {
  const rows = curves.flatMap((curve) => rowsOf(curve, view)), found = new Set();
  for (const row of rows) for (const column of row.keys()) found.add(column);
  const isValue = (column) => column.replace(/_(real|imag|error)$/, "") === view.quantity;
  const columns = [...found].sort((a, b) => isValue(a) - isValue(b));
  const lines = [columns, ...rows.map((row) => columns.map((column) => row.get(column)))];
  return new Blob(lines.map((line) => `${line.map(cell).join(",")}\n`), { type: "text/csv" });
}
