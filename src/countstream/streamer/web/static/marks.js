// How the page describes marks: the wording for each kind, the preview of a new mark's effect, and the card that lists
// a station's marks.

import { card, h, refill, remark } from "./dom.js";
import { count, several } from "./format.js";
import { HOUR, OPEN_END, duration } from "./time.js";

const times = (factor) => `×${factor.toLocaleString("en-GB", { maximumSignificantDigits: 4 })}`;
const shift = (hours) => `${Math.abs(hours)} h ${hours < 0 ? "earlier" : "later"}`;
const those = (number, noun, verb) => `${several(number, noun)} ${verb}${number === 1 ? "s" : ""}`;

/**
 * The wording for each kind of mark. `order` labels the submit button, `done` confirms the mark, `badge` names it in a
 * list, and `offer` labels the button on an alarm. `effect` says what the mark would do to the hours that the daemon
 * has `found` in its range, and `ahead` what it would do to future hours.
 */
export const KINDS = {
  faulty: {
    name: "Faulty",
    meaning: "The counter was wrong: fill these hours.",
    order: (hours) => `Mark ${hours} faulty`,
    done: (hours) => `Marked ${hours} faulty.`,
    badge: () => "faulty",
    offer: () => "Faulty",
    ahead: "Counts that are still to come in these hours will be replaced too, even after a repair.",
    effect: (found) => `Estimates replace ${several(found.counts, "count")}, with a total of ${count(found.counted)}.`,
  },
  genuine: {
    name: "Genuine",
    meaning: "The counts are real, as on a closed road: keep them.",
    order: (hours) => `Mark ${hours} genuine`,
    done: (hours) => `Marked ${hours} genuine.`,
    badge: () => "genuine",
    offer: () => "Genuine",
    ahead: "Counts that are still to come in these hours will stand too, even if the counter breaks.",
    effect: ({ counts, judged_faulty: judged }) =>
      `${those(counts, "count", "stand")}${judged ? `, including ${count(judged)} now judged faulty` : ""}.`,
  },
  scale: {
    name: "Scale",
    meaning: "The counter misses or adds a steady share: multiply its counts.",
    order: (hours) => `Scale ${hours}`,
    done: (hours, { factor }) => `Scaled ${hours} ${times(factor)}.`,
    badge: ({ factor }) => `scaled ${times(factor)}`,
    offer: ({ factor }) => `Scale ${times(factor)}`,
    ahead: "Counts that are still to come in these hours will be scaled too, even after a repair.",
    effect: (found, { factor }) =>
      `The total of ${several(found.counts, "count")} goes from ${count(found.counted)} as received ` +
      `to ${count(found.counted * factor)}.`,
  },
  move: {
    name: "Move",
    meaning: "The counter's clock was wrong: put its counts at other hours.",
    order: (hours) => `Move ${hours}`,
    done: (hours, mark) => `Moved ${hours} ${shift(mark.hours)}.`,
    badge: ({ hours }) => `moved ${shift(hours)}`,
    offer: ({ hours }) => `Move ${shift(hours)}`,
    ahead: "Counts that are still to come in these hours will be moved too, even after the clock is set.",
    effect: (found, { start, hours }, clock) =>
      `${those(found.counts, "count", "move")} ${shift(hours)}: that of ${clock.brief(start)} goes to ` +
      `${clock.brief(start + hours * HOUR)}. Hours outside the range keep their own counts, and empty ones are filled.`,
  },
  retired: {
    name: "Retired",
    meaning: "The counter has been taken down: fill nothing, and raise no alarm.",
    order: (hours) => `Retire ${hours}`,
    done: (hours) => `Retired ${hours}.`,
    badge: () => "retired",
    offer: () => "Retire",
    ahead: "Hours that are still to come will get no fills and no alarms either.",
    effect: (found) =>
      `This withdraws ${several(found.fills, "filled hour")}, with a total of ${count(found.filled)}.` +
      (found.counts ? ` ${those(found.counts, "count", "stand")} as received.` : ""),
  },
};

export const badgeOf = (mark) => (mark.verdict === "clear" ? "cleared" : KINDS[mark.verdict].badge(mark));

export const spanOf = ({ start, end }, clock) =>
  `${clock.full(start)} · ${end === OPEN_END ? "until further notice" : duration(end - start)}`;

/** Name each of some marks, with its note, under a line that says what becomes of them. */
export function markList(fate, marks, clock) {
  const item = (mark) =>
    h(
      "li",
      {},
      h("strong", {}, badgeOf(mark)),
      ` · ${spanOf(mark, clock)}`,
      mark.category && [" · ", h("bdi", {}, mark.category)],
      mark.by && [" · by ", h("bdi", {}, mark.by)],
      mark.note && [": ", h("bdi", {}, mark.note)],
    );
  return marks.length > 0 && h("div", {}, h("p", {}, fate), h("ul", {}, marks.map(item)));
}

function effectOnAlarms({ verdict }, { alarms, reaches_ahead }) {
  const closes = ({ closed_by }) => closed_by.includes(verdict);
  const kindsOf = (some) => [...new Set(some.map(({ kind }) => kind))];
  return [
    ...kindsOf(alarms.filter(closes)).map((kind) => `The ${kind} alarm closes.`),
    alarms.some(closes) && !reaches_ahead && "If its cause goes on, a new alarm opens.",
    ...kindsOf(alarms.filter((alarm) => !closes(alarm))).map((kind) => `The ${kind} alarm stays open.`),
  ];
}

/** Say beforehand what a mark would change. */
export function preview(mark, found, clock) {
  const { effect, ahead } = KINDS[mark.verdict];
  const sentences = [
    found.counts + found.fills > 0 ? effect(found, mark, clock) : "There is no count or fill in these hours now.",
    found.reaches_ahead && ahead,
    ...effectOnAlarms(mark, found),
  ];
  return [
    h("p", {}, sentences.filter(Boolean).join(" ")),
    markList("These marks lie wholly within it, and are deleted for good:", found.deleted, clock),
    markList("It overrules these marks in its own hours, and leaves them the rest:", found.overruled, clock),
  ];
}

function origin({ by, entered }, clock) {
  const parts = [by && ["by ", h("bdi", {}, by)], by && entered && " ", entered && `on ${clock.full(entered)}`];
  return (by || entered) && h("p", { class: "origin muted small" }, "Given ", ...parts);
}

/** `actions(mark, key)` gives a mark's buttons. */
export function marksCard(actions) {
  const list = h("div", { class: "stack" });
  const element = card("Marks", list);
  return {
    element,
    show({ marks, marks_total, categories }, clock) {
      const item = (mark) =>
        h(
          "li",
          {},
          h("span", { class: `badge verdict ${mark.verdict}` }, badgeOf(mark)),
          h(
            "span",
            { class: "when muted small" },
            spanOf(mark, clock),
            categories.length > 1 && ` · ${mark.category ?? "every category"}`,
          ),
          h("span", { class: "row small" }, actions(mark, [mark.start, mark.end, mark.category].join())),
          origin(mark, clock),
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
