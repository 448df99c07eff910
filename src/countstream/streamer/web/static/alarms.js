// Lists of alarms, as both views show them.

import { h, refill, remark } from "./dom.js";
import { several } from "./format.js";
import { clockOf, duration } from "./time.js";

export const SEVERITIES = ["critical", "warning", "info"];
const OPEN_SHOWN_AT_FIRST = 6;

export const badge = (severity, text, closed = false) =>
  h(
    "span",
    { class: `badge ${severity}${closed ? " closed" : ""}`, title: severity },
    text,
    !text.includes(severity) && h("span", { class: "unseen" }, ` (${severity})`),
  );

/** Of a station whose open `alarms` have the worst first. It is idle if it has no recent estimate to be `filled`. */
export const stateOf = ({ alarms, filled }) => alarms[0]?.severity ?? (filled === null ? "idle" : "ok");

function when({ start, end, timezone }, now) {
  const clock = clockOf(timezone);
  if (end == null) return `since ${clock.full(start)} · ${duration(Math.max(now - start, 0))}`;
  return `${clock.full(start)} · lasted ${duration(end - start)}`;
}

/**
 * A card of open alarms, with the closed ones folded away.
 * `subject(alarm)` gives an alarm's heading and `actions(alarm)` its buttons; either may be left out.
 */
export function alarmCard({ subject, actions }) {
  const tally = h("div", { class: "row" });
  const open = h("div");
  const [more, closed] = [h("div"), h("div")].map((list) => {
    const summary = h("summary");
    return { list, summary, element: h("details", {}, summary, list) };
  });

  function list(alarms, total, now) {
    const item = (alarm) =>
      h(
        "li",
        {},
        badge(alarm.severity, alarm.kind, alarm.end != null),
        subject && h("span", { class: "subject" }, subject(alarm)),
        h("span", { class: "when muted small" }, when(alarm, now)),
        h("span", { class: "advice small" }, alarm.message, " ", h("span", { class: "actions" }, actions?.(alarm))),
      );
    const unlisted = total - alarms.length;
    return [
      h("ul", { class: "alarms" }, alarms.map(item)),
      unlisted > 0 && remark(`${several(unlisted, "more alarm")} not listed.`),
    ];
  }

  function fold(section, title, alarms, total, now) {
    section.element.hidden = total <= 0;
    refill(section.summary, title);
    refill(section.list, list(alarms, total, now));
  }

  return {
    element: h(
      "section",
      { class: "card" },
      h("div", { class: "row spread" }, h("h2", {}, "Alarms"), tally),
      open,
      more.element,
      closed.element,
    ),
    show(alarms, now) {
      const present = SEVERITIES.filter((severity) => alarms.open_by_severity[severity]);
      const total = present.reduce((sum, severity) => sum + alarms.open_by_severity[severity], 0);
      const rest = total - OPEN_SHOWN_AT_FIRST;
      const badges = present.map((severity) => badge(severity, `${alarms.open_by_severity[severity]} ${severity}`));
      refill(tally, total ? badges : h("span", { class: "muted" }, "None open"));
      open.hidden = !total;
      refill(open, list(alarms.open.slice(0, OPEN_SHOWN_AT_FIRST), 0, now));
      fold(more, several(rest, "more open alarm"), alarms.open.slice(OPEN_SHOWN_AT_FIRST), rest, now);
      fold(closed, several(alarms.closed_total, "closed alarm"), alarms.closed, alarms.closed_total, now);
    },
  };
}
