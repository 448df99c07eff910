// Helpers that build DOM elements. Strings only ever become text nodes and attribute values, never markup.

const SVG = "http://www.w3.org/2000/svg";

const shown = (children) => children.flat().filter((child) => child != null && child !== false && child !== "");

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...shown(children));
  return element;
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => build(document.createElementNS(SVG, tag), attributes, children);

export const card = (title, ...children) => h("section", { class: "card" }, h("h2", {}, title), ...children);
export const remark = (...children) => h("p", { class: "muted small" }, ...children);
export const field = (label, input) =>
  h("label", { class: "field" }, h("span", { class: "muted small" }, label), input);

/**
 * Make a small button for a list's entry. `subject` names the entry for a screen reader, and `key` lets `refill` keep
 * the focus on it.
 */
export const action = (text, subject, key, onclick) =>
  h("button", { class: "slight", "data-key": `${text} ${key}`, "aria-label": `${text} ${subject}`, onclick }, text);

export const legend = (entries) =>
  h(
    "ul",
    { class: "legend row" },
    Object.entries(entries).map(([kind, text]) => h("li", { class: kind }, text)),
  );

/** Replace an element's content without disturbing the reader: focus returns to the child with the same data-key. */
export function refill(element, ...children) {
  const fresh = h("div", {}, ...children);
  if (fresh.innerHTML === element.innerHTML) return;
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...fresh.childNodes);
  if (focused) element.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** The theme's colours are all #rrggbb, so a fourth pair of digits makes one translucent. */
export const tint = (name, opacity) =>
  colour(name) +
  Math.round(opacity * 255)
    .toString(16)
    .padStart(2, "0");

/** Call `paint` whenever the element's size or the colour scheme changes, until `signal` aborts. */
export function keepPainted(element, paint, signal) {
  const observer = new ResizeObserver(paint);
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", paint, { signal });
}
