// CSV downloads. The page writes them from the numbers that it shows, so they work in a report too.

import { h } from "./dom.js";

/** A spreadsheet would run a name that begins like a formula, unless an apostrophe comes first. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** `columns` has a function for each heading, which gives that column's value of an entry. */
export function saveCsv(name, columns, entries) {
  const rows = [Object.keys(columns), ...entries.map((entry) => Object.values(columns).map((of) => cell(of(entry))))];
  // Without the byte order mark, Excel garbles names with accents.
  const url = URL.createObjectURL(new Blob(["\uFEFF", ...rows.map((row) => `${row.join(",")}\n`)], { type: "text/csv" }));
  h("a", { href: url, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url));
}

export const downloadButton = (text, onclick) => h("button", { class: "slight", onclick }, text);
