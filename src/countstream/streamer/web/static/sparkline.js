// Draws a station's traffic as a sparkline, from a string with a character for each step in time: "a" to "z" give the
// height of counted hours, "A" to "Z" that of filled ones, and a space means no estimate.

import { svg } from "./dom.js";

const TOP = 25;
const DASHED_SHARE = 0.25; // A step is drawn as filled if this share of its hours is, as in views/period.py.

const height = (letter) => letter.toLowerCase().charCodeAt(0) - "a".charCodeAt(0);
const isFilled = (letter) => letter !== letter.toLowerCase();

/** Encode steps as letters, given each one's total, its hours that have a value, and its filled hours. */
export function lettersOf(totals, valued, filled) {
  const means = totals.map((total, step) => total / (valued[step] || 1));
  const highest = Math.max(...means, 1);
  const lowest = (step) => (filled[step] >= DASHED_SHARE * valued[step] ? "A" : "a").charCodeAt(0);
  const letter = (mean, step) => String.fromCharCode(lowest(step) + Math.round((TOP * mean) / highest));
  return means.map((mean, step) => (valued[step] ? letter(mean, step) : " ")).join("");
}

export function sparkline(letters) {
  const paths = { counted: "", filled: "" };
  let previous = null;
  for (let x = 1; x < letters.length; x++) {
    const [from, to] = [letters[x - 1], letters[x]];
    const kind = from === " " || to === " " ? null : isFilled(to) ? "filled" : "counted";
    if (kind && kind !== previous) paths[kind] += `M${x - 1} ${TOP - height(from)}`;
    if (kind) paths[kind] += `L${x} ${TOP - height(to)}`;
    previous = kind;
  }
  return svg(
    "svg",
    {
      class: "sparkline",
      viewBox: `0 0 ${Math.max(letters.length - 1, 1)} ${TOP}`,
      preserveAspectRatio: "none",
      "aria-hidden": "true",
    },
    Object.entries(paths).map(([kind, d]) => d && svg("path", { class: kind, d })),
  );
}
