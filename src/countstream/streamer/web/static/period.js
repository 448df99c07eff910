// The period that tables, alarms, charts and downloads follow. The URL has it as `days` up to the latest hour, or as
// `dates`, such as 2024-05-01..2024-05-31, which include the last one and are on each station's own clock.

import { field, h, refill } from "./dom.js";
import { amendRoute, currentRoute, link } from "./route.js";
import { DAY, HOUR, dateOf, dayOf, plainDate } from "./time.js";

export const EVERYTHING = 40_000; // No history has more days.
const OFFERED = { Week: 7, Month: 30, Year: 365, All: EVERYTHING }; // views/archive.py has the same days.
const [EARLIEST, LATEST] = ["1970-01-02", "2199-12-31"];

const isDate = (text) => EARLIEST <= text && text <= LATEST && dateOf(dayOf(text)) === text;

/** Return the period in the URL: either `days`, or its `first` and `last` day as days since 1970. */
export function currentPeriod(source) {
  const { days, dates = "" } = currentRoute();
  const [first, last] = dates.split("..");
  if (isDate(first) && isDate(last) && first <= last) return { first: dayOf(first), last: dayOf(last) };
  return { days: days >= 1 ? Math.min(Math.round(days), EVERYTHING) : source.live ? OFFERED.Week : EVERYTHING };
}

/** Give the period's start and end on a clock, when `time` is the latest hour that is due. */
export function spanOf({ days, first, last }, clock, time) {
  return days ? [time + HOUR - days * DAY, time + HOUR] : [clock.utc(first * DAY), clock.utc((last + 1) * DAY)];
}

export function during({ days, first, last }) {
  if (days === EVERYTHING) return "in the whole history";
  if (days) return days === 1 ? "in the last day" : `in the last ${days} days`;
  return first === last ? `on ${plainDate(first)}` : `from ${plainDate(first)} to ${plainDate(last)}`;
}

export const forFileName = ({ days, first, last }) =>
  days === EVERYTHING ? "all" : days ? `last ${days} days` : `${dateOf(first)} to ${dateOf(last)}`;

/** A link to another view that keeps the period. */
export function linkInPeriod(route) {
  const { days, dates } = currentRoute();
  return link({ ...route, days, dates });
}

/** `changed` is called once the URL has a new period. */
export function periodPicker(source, changed) {
  let isEdited = false; // New counts must not overwrite a date that is being typed.
  const buttons = h("div", { class: "joined" });
  const [first, last] = [0, 1].map(() => h("input", { type: "date", required: true, min: EARLIEST, max: LATEST }));

  function choose(route) {
    isEdited = false;
    amendRoute({ days: null, dates: null, from: null, to: null, page: null, ...route });
    changed();
  }

  function oninput() {
    isEdited = true;
    last.setCustomValidity(last.value < first.value ? "The last day must not come before the first." : "");
  }

  function onsubmit(event) {
    event.preventDefault();
    choose({ dates: `${first.value}..${last.value}` });
  }

  return {
    element: h(
      "form",
      { class: "period", "aria-label": "Period", oninput, onsubmit },
      buttons,
      h("div", { class: "dates" }, field("First day", first), field("Last day", last), h("button", {}, "Apply")),
    ),
    /** The history runs from the hour `earliest` to the hour `time`. */
    show(clock, earliest, time) {
      const period = currentPeriod(source);
      const button = ([text, days]) => {
        const pressed = { "aria-pressed": String(days === period.days) };
        return h("button", { type: "button", "data-key": text, onclick: () => choose({ days }), ...pressed }, text);
      };
      refill(buttons, Object.entries(OFFERED).map(button));
      if (isEdited || time == null) return;
      first.value = dateOf(period.first ?? clock.day(Math.max(spanOf(period, clock, time)[0], earliest)));
      last.value = dateOf(period.last ?? clock.day(time));
      last.setCustomValidity("");
    },
  };
}
