// The hours on show. They follow the latest counts, `days` back and as far ahead, until the URL has `from` and `to`.

import { h, refill } from "./dom.js";
import { amendRoute, currentRoute } from "./route.js";
import { DAY, HOUR, iso } from "./time.js";

const EVERYTHING = 4000; // days; no history is longer
const PRESETS = { "2 d": 2, "7 d": 7, "4 wk": 28, "3 mo": 91, All: EVERYTHING };
const DEFAULT_DAYS = 7;
const DAYS_TO_LOAD = [91, 371, EVERYTHING];
const SHORTEST = 6 * HOUR;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Range {
  element = h("div", { class: "row range" });
  #changed;
  #first;
  #end;
  #horizon;

  constructor(changed) {
    this.#changed = changed;
  }

  get #days() {
    const days = Number(currentRoute().days);
    return days > 0 ? days : DEFAULT_DAYS;
  }

  get #chosen() {
    const [from, to] = ["from", "to"].map((name) => Date.parse(currentRoute()[name]) / 1000);
    return from < to ? [from, to] : null;
  }

  /** Days back from the latest hour that cover the range. Few sizes are used, so that moving seldom has to wait. */
  get daysToLoad() {
    const needed = this.#end == null ? this.#days : (this.#end - this.from) / DAY;
    return DAYS_TO_LOAD.find((days) => days >= needed) ?? EVERYTHING;
  }

  /** Set `from` and `to` from the URL, for a series that runs from `first` to `end`, and is forecast to `horizon`. */
  fit(first, end, horizon) {
    [this.#first, this.#end, this.#horizon] = [first, end, horizon];
    const [from, to] = this.#chosen ?? [end - this.#days * DAY, end + this.#days * DAY];
    const onTheHour = (time) => first + Math.round((time - first) / HOUR) * HOUR;
    this.to = clamp(onTheHour(to), Math.min(first + SHORTEST, horizon), horizon);
    this.from = Math.min(Math.max(onTheHour(from), first), this.to - SHORTEST);
    this.#draw();
  }

  choose(from, to) {
    this.#go({ from: iso(Math.round(from / HOUR) * HOUR), to: iso(Math.round(to / HOUR) * HOUR), days: null });
  }

  reset(days) {
    this.#go({ from: null, to: null, days });
  }

  move(widths) {
    const shift = clamp(widths * (this.to - this.from), Math.min(this.#first - this.from, 0), this.#horizon - this.to);
    this.choose(this.from + shift, this.to + shift);
  }

  zoom(factor) {
    const [middle, half] = [(this.from + this.to) / 2, Math.max(factor * (this.to - this.from), SHORTEST) / 2];
    this.choose(middle - half, middle + half);
  }

  #go(route) {
    amendRoute(route);
    this.fit(this.#first, this.#end, this.#horizon);
    this.#changed();
  }

  #draw() {
    const button = (text, onclick, attributes) => h("button", { onclick, "data-key": text, ...attributes }, text);
    const preset = ([text, days]) =>
      button(text, () => this.reset(days), { "aria-pressed": String(!this.#chosen && days === this.#days) });
    const steps = [
      ["‹", "Earlier", () => this.move(-1 / 2)],
      ["−", "Zoom out", () => this.zoom(2)],
      ["+", "Zoom in", () => this.zoom(1 / 2)],
      ["›", "Later", () => this.move(1 / 2)],
    ].map(([text, label, act]) => button(text, act, { "aria-label": label, title: label }));
    refill(
      this.element,
      [Object.entries(PRESETS).map(preset), steps].map((group) => h("div", { class: "joined" }, group)),
    );
  }
}
