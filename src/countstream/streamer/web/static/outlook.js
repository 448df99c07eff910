// The totals that are forecast for the coming days.

import { card, h, refill, remark } from "./dom.js";
import { count } from "./format.js";
import { weekdayAndDate } from "./time.js";

export function outlookCard() {
  const list = h("ul", { class: "days" });
  const none = remark("No forecast. A series needs some history for one, and counts that have not ended.");
  const hint = remark("Forecast daily totals, each with its 90% interval.");
  return {
    element: card("Coming days", hint, list, none),
    show(days, clock) {
      const day = ({ time, forecast, lower, upper, holiday }) =>
        h(
          "li",
          {},
          h("span", { class: "muted small" }, weekdayAndDate(clock.day(time))),
          h("strong", {}, count(forecast)),
          h("span", { class: "muted small bounds" }, `${count(lower)} to ${count(upper)}`),
          holiday && h("span", { class: "holiday small" }, holiday),
        );
      hint.hidden = list.hidden = !days.length;
      none.hidden = !list.hidden;
      refill(list, days.map(day));
    },
  };
}
