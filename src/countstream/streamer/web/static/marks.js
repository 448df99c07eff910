// What operators have said of a series' hours, the latest first, since a later mark prevails.

import { card, h, refill, remark } from "./dom.js";
import { several } from "./format.js";
import { duration } from "./time.js";

const VERDICTS = { faulty: "faulty", genuine: "genuine", clear: "cleared" };

/** `actions(mark, key)` gives a mark's buttons. */
export function marksCard(actions) {
  const list = h("div", { class: "stack" });
  const element = card("Marks", list);
  return {
    element,
    show({ marks, marks_total, categories }, clock) {
      const item = (mark, position) =>
        h(
          "li",
          {},
          h("span", { class: `badge verdict ${mark.verdict}` }, VERDICTS[mark.verdict]),
          h(
            "span",
            { class: "when muted small" },
            `${clock.full(mark.start)} · ${duration(mark.end - mark.start)}`,
            categories.length > 1 && ` · ${mark.category ?? "every category"}`,
          ),
          h("span", { class: "small" }, actions(mark, marks_total - position)),
          mark.note && h("p", { class: "note", dir: "auto" }, mark.note),
        );
      const unlisted = marks_total - marks.length;
      element.hidden = !marks.length;
      refill(
        list,
        h("ul", { class: "alarms marks" }, marks.map(item)),
        unlisted > 0 && remark(`${several(unlisted, "earlier mark")} not listed.`),
      );
    },
  };
}
