// The range of hours that the hourly chart shows, and its buttons. It is the page's period, plus the forecast if the
// period ends now, until zooming puts `from` and `to` in the URL.

import { h, refill } from "./dom.js";
import { EVERYTHING } from "./period.js";
import { amendRoute, currentRoute } from "./route.js";
import { DAY, HOUR, iso } from "./time.js";

export const LEAST_DAYS = 91; // The heat map shows so many, even of a shorter period.
const DAYS_TO_LOAD = [LEAST_DAYS, 371, EVERYTHING];
const SHORTEST = 6 * HOUR;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Round the days that are needed up to one of a few sizes, so that panning seldom has to wait for more. */
export const daysToLoad = (needed) => DAYS_TO_LOAD.find((days) => days >= needed) ?? EVERYTHING;

export class Range {
  element = h("div", { class: "row range" });
  #changed;
  #first;
  #horizon;
  #period;

  constructor(changed) {
    this.#changed = changed;
  }

  get #chosen() {
    const [from, to] = ["from", "to"].map((name) => Date.parse(currentRoute()[name]) / 1000);
    return from < to ? [from, to] : null;
  }

  /** Set `from` and `to`, within the hours from `first` up to `horizon`. Without a zoom they are those of `period`. */
  fit(first, horizon, period) {
    [this.#first, this.#horizon, this.#period] = [first, horizon, period];
    const [from, to] = this.#chosen ?? period;
    const onTheHour = (time) => first + Math.round((time - first) / HOUR) * HOUR;
    this.to = clamp(onTheHour(to), Math.min(first + SHORTEST, horizon), horizon);
    this.from = Math.min(Math.max(onTheHour(from), first), this.to - SHORTEST);
    this.#draw();
  }

  choose(from, to) {
    this.#go({ from: iso(Math.round(from / HOUR) * HOUR), to: iso(Math.round(to / HOUR) * HOUR) });
  }

  reset() {
    this.#go({ from: null, to: null });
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
    this.fit(this.#first, this.#horizon, this.#period);
    this.#changed();
  }

  #draw() {
    const button = (text, onclick, attributes) => h("button", { onclick, "data-key": text, ...attributes }, text);
    const steps = [
      ["‹", "Earlier", () => this.move(-1 / 2)],
      ["−", "Zoom out", () => this.zoom(2)],
      ["+", "Zoom in", () => this.zoom(1 / 2)],
      ["›", "Later", () => this.move(1 / 2)],
    ].map(([text, label, act]) => button(text, act, { "aria-label": label, title: label }));
    const whole = button("Whole period", () => this.reset(), { "aria-pressed": String(!this.#chosen) });
    refill(this.element, whole, h("div", { class: "joined" }, steps));
  }
}
