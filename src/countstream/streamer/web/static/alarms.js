// Badges and lists of alarms, for both the overview and a station's page.

import { askForAcknowledgement } from "./acknowledging.js";
import { action, h, refill, remark } from "./dom.js";
import { several } from "./format.js";
import { linkInPeriod } from "./period.js";
import { clockOf, duration } from "./time.js";

export const SEVERITIES = ["critical", "warning", "info"];
const OPEN_SHOWN_AT_FIRST = 6;
const MOST_NAMED = 12; // A longer list of stations ends with a link to the table.

export const badge = (severity, text, closed = false) =>
  h(
    "span",
    { class: `badge ${severity}${closed ? " closed" : ""}`, title: severity },
    text,
    !text.includes(severity) && h("span", { class: "unseen" }, ` (${severity})`),
  );

/** An acknowledged alarm keeps its kind, and loses the colour and the shape of its severity. */
export const alarmBadge = ({ kind, severity, acknowledged, end }) =>
  badge(acknowledged && end == null ? "acknowledged" : severity, kind, end != null);

/** Link to stations, given as [identifier, name]. `search` is a text that finds them all in the table. */
export function stationLinks(stations, search) {
  const one = ([station, name]) => h("a", { href: linkInPeriod({ station }) }, name ?? station);
  const rest = stations.length - MOST_NAMED;
  const more = rest > 0 ? [h("a", { href: linkInPeriod({ search }) }, `and ${several(rest, "other")}`)] : [];
  return [...stations.slice(0, MOST_NAMED).map(one), ...more].flatMap((each, at) => (at ? [", ", each] : [each]));
}

/** Return an open alarm's Acknowledge button, unless this is a report. `open()` returns the current open alarms. */
export function acknowledgeButton(source, alarm, open) {
  const isBeside = ({ id, station }) => station != null && station === alarm.station && id !== alarm.id;
  const ask = () => askForAcknowledgement(source, alarm, open().filter((other) => isBeside(other) && !other.acknowledged));
  const isDue = source.live && alarm.end == null && !alarm.acknowledged;
  return isDue && action("Acknowledge", `this ${alarm.kind} alarm`, alarm.id, ask);
}

const acknowledgement = ({ acknowledged_by: by, acknowledged_note: note }) =>
  h(
    "p",
    { class: "acknowledgement small" },
    h("strong", {}, "Acknowledged", by && [" by ", h("bdi", {}, by)]),
    note && [": ", h("bdi", {}, note)],
  );

function when({ start, end, timezone }, now) {
  const clock = clockOf(timezone);
  if (end == null) return `since ${clock.full(start)} · ${duration(Math.max(now - start, 0))}`;
  return `${clock.full(start)} to ${clock.full(end)} · lasted ${duration(end - start)}`;
}

function coverage({ id, categories, members }) {
  const line = (...words) => h("p", { class: "covers small" }, ...words);
  if (members.length) return line(`At present ${several(members.length, "station")}: `, stationLinks(members, id));
  return categories.length > 0 && line(categories.length > 1 ? "Categories: " : "Category: ", categories.join(", "));
}

/** `subject(alarm)` gives an alarm's heading and `actions(alarm)` its buttons; either may be left out. */
export function alarmList(alarms, { subject, actions }, now) {
  const item = (alarm) =>
    h(
      "li",
      {},
      alarmBadge(alarm),
      subject && h("span", { class: "subject" }, subject(alarm)),
      h("span", { class: "when muted small" }, when(alarm, now)),
      coverage(alarm),
      h("span", { class: "advice small" }, alarm.message, " ", h("span", { class: "actions" }, actions?.(alarm))),
      alarm.acknowledged && acknowledgement(alarm),
    );
  return h("ul", { class: "alarms" }, alarms.map(item));
}

/** A card of the open alarms, of which all but the first are folded away. The `parts` are as for `alarmList`. */
export function alarmCard(parts) {
  const [tallied, first, summary, others] = [h("div", { class: "row" }), h("div"), h("summary"), h("div")];
  const more = h("details", {}, summary, others);
  return {
    element: h(
      "section",
      { class: "card open-alarms" },
      h("div", { class: "row spread" }, h("h2", {}, "Alarms"), tallied),
      first,
      more,
    ),
    show({ open, tally }, now) {
      const present = [...SEVERITIES, "acknowledged"].filter((name) => tally[name]);
      const total = present.reduce((sum, name) => sum + tally[name], 0);
      const badges = present.map((name) => badge(name, `${tally[name]} ${name}`));
      refill(tallied, total ? badges : h("span", { class: "muted" }, "None open"));
      first.hidden = !total;
      refill(first, alarmList(open.slice(0, OPEN_SHOWN_AT_FIRST), parts, now));
      more.hidden = total <= OPEN_SHOWN_AT_FIRST;
      refill(summary, several(total - OPEN_SHOWN_AT_FIRST, "more open alarm"));
      refill(
        others,
        alarmList(open.slice(OPEN_SHOWN_AT_FIRST), parts, now),
        total > open.length && remark(`The table of stations shows the other ${several(total - open.length, "alarm")}.`),
      );
    },
  };
}
