// The dialogs in which an operator marks a range of hours, clears a mark or erases a station, and the buttons on alarms
// that open them.

import { choice, effectBox, openDialog, showConfirmation, showOnlyIf, authorFields, spanFields } from "./dialog.js";
import { action, field, h, remark } from "./dom.js";
import { count, several } from "./format.js";
import { KINDS, markList, preview } from "./marks.js";
import { HOUR, OPEN_END, clockOf } from "./time.js";

const [LEAST_FACTOR, MOST_FACTOR, LONGEST_MOVE] = [0.01, 100, 168]; // The daemon has the same limits.

// The marks that are offered for each kind of alarm. A silence has no counts to judge, and a network alarm cannot be
// settled at one station.
const MARKS_FOR_ALARM = {
  silent: ["retired"],
  zeros: ["genuine", "faulty", "retired"],
  stuck: ["genuine", "faulty"],
  spike: ["genuine", "faulty"],
  shift: ["scale", "genuine", "faulty"],
  drift: ["scale", "genuine", "faulty"],
  clock: ["move", "genuine", "faulty"],
  network: [],
};

const hoursOf = ({ start, end }) => Math.max(Math.round((end - start) / HOUR), 0) || 0;
const inWords = (mark) => (mark.end === OPEN_END ? "all hours from then on" : several(hoursOf(mark), "hour"));

/**
 * Word the confirmation of a mark. The history holds `covered` of its hours, and those from `now` on are in the future.
 */
function outcome(mark, covered, now) {
  const report = (hours) => KINDS[mark.verdict].done(hours, mark);
  if (covered == null) return "Sent the mark. It is listed under Marks once it has taken effect.";
  if (mark.start >= now) return `${report(inWords(mark))} The mark takes effect as they come.`;
  if (mark.end === OPEN_END) return `${report(several(covered, "hour"))} That goes for later ones too.`;
  if (covered >= hoursOf(mark)) return report(inWords(mark));
  const rest = mark.end > now ? "are still to come, and are marked as they do" : "lie outside the hours that are kept";
  return `${report(`${count(covered)} of ${inWords(mark)}`)} The others ${rest}.`;
}

/**
 * Give the buttons for the marks that suit an alarm. Each opens the form on the alarm's hours and categories.
 * `current()` gives the station's series as it is by then.
 */
export function markButtons(source, current, alarm) {
  const { id, kind, severity, category, start, end } = alarm;
  const verdicts = source.live ? MARKS_FOR_ALARM[kind].filter((verdict) => verdict !== "retired" || end == null) : [];
  const suggested = () => current().suggested_marks[id];

  function ask(verdict) {
    const { factor, hours } = suggested() ?? {};
    // These two marks imply that the cause will last, so they get no end. A spike passes, and a faulty counter is
    // repaired.
    const lasts = verdict === "retired" || (verdict === "genuine" && kind !== "spike");
    const ownEnd = end ?? (lasts ? OPEN_END : Math.max(current().time, start) + HOUR);
    const draft = verdict === suggested()?.verdict ? suggested() : { verdict, category, start, end: ownEnd };
    askForMark(source, current(), { ...draft, factor, hours }, verdicts);
  }

  // Scale and move get a button only if the daemon has measured the error, and the alarm is more than info, which may
  // pass by itself.
  const isMeasured = (verdict) => severity !== "info" && verdict === suggested()?.verdict;
  return verdicts
    .filter((verdict) => !["scale", "move"].includes(verdict) || isMeasured(verdict))
    .map((verdict) => action(KINDS[verdict].offer(suggested()), `for this ${kind} alarm`, id, () => ask(verdict)));
}

/** Give the buttons of a dead station, which may have no alarm, or only one that began after its last traffic. */
export function deadStationButtons(source, current) {
  const { dead_since: start, last_count, alarm_kinds } = current().state;
  const sendsZeros = last_count >= start && alarm_kinds.every(({ kind }) => kind !== "silent");
  const verdicts = sendsZeros ? ["retired", "genuine"] : ["retired"];
  const ask = (verdict) => askForMark(source, current(), { verdict, category: null, start, end: OPEN_END }, verdicts);
  const offer = (verdict) => action(KINDS[verdict].offer(), "for this dead station", start, () => ask(verdict));
  return source.live && start != null && h("p", { class: "row" }, verdicts.map(offer));
}

/** Make the menu of categories. The whole station has the value "", which is no category's name. */
function scopePicker({ categories }, chosen) {
  const option = (value, text) => h("option", { value, selected: value === (chosen ?? "") }, text);
  const names = new Set([...categories, chosen].filter(Boolean));
  return h("select", {}, option("", "All of the station's"), [...names].map((name) => option(name, `Only ${name}`)));
}

/**
 * Open the form for a new mark. It offers these `verdicts`, and is prefilled from `draft`, which has some fields of a
 * mark. A `category` of null means the whole station; if it is left out, the page's category is used.
 */
export function askForMark(source, series, draft, verdicts = Object.keys(KINDS)) {
  const [clock, now, hasCategories] = [clockOf(series.timezone), series.time + HOUR, series.categories.length > 1];
  const { verdict = verdicts[0], category = hasCategories ? series.category : null } = draft;
  const numberInput = (min, max, step, value) => h("input", { type: "number", required: true, min, max, step, value });
  const factor = numberInput(LEAST_FACTOR, MOST_FACTOR, "any", draft.factor);
  const hours = numberInput(-LONGEST_MOVE, LONGEST_MOVE, 1, draft.hours);
  const span = spanFields(clock, { ...draft, until: Math.max(now, draft.start + HOUR) });
  const scope = scopePicker(series, category);
  const kinds = verdicts.map((value) =>
    choice("radio", KINDS[value].name, { name: "verdict", value, checked: value === verdict }),
  );
  const consent = choice("checkbox", "Delete those marks for good", { required: true });
  const [meaning, effect, author, submit] = [remark(), effectBox(), authorFields(), h("button", { class: "primary" })];
  const subject = h(
    "div",
    { class: "stack", oninput: update },
    h("fieldset", { "aria-label": "Verdict" }, kinds, meaning),
    field("Factor", factor),
    field("Hours later, or earlier with a minus", hours),
    span.element,
    hasCategories && field("Categories", scope),
  );
  const fields = [subject, effect.element, consent, h("div", { class: "row signature" }, author.fields)];
  const form = openDialog(source, { title: "Mark hours", fields, submit, send });
  let asked; // This is the latest mark whose effect the daemon was asked about.
  let listed; // These are the marks that the box says it would delete.

  function entered() {
    const verdict = form.verdict.value;
    return {
      station: series.station,
      category: scope.value || undefined,
      verdict,
      ...span.read(),
      factor: verdict === "scale" ? factor.valueAsNumber : undefined,
      hours: verdict === "move" ? hours.valueAsNumber : undefined,
    };
  }

  function askConsent(deleted) {
    listed = deleted;
    consent.control.checked = false;
    showOnlyIf(deleted.length > 0, consent.control);
  }

  function describe(mark, found) {
    if (mark === asked) askConsent(found.deleted);
    return preview(mark, found, clock);
  }

  function update() {
    const mark = (asked = entered());
    showOnlyIf(mark.verdict === "scale", factor);
    showOnlyIf(mark.verdict === "move", hours);
    hours.setCustomValidity(mark.hours === 0 ? "A move by 0 hours would change nothing." : "");
    meaning.textContent = KINDS[mark.verdict].meaning;
    submit.textContent = KINDS[mark.verdict].order(inWords(mark));
    askConsent([]);
    const isValid = span.isValid() && [factor, hours].every((input) => input.disabled || input.validity.valid);
    effect.show(isValid ? source.affected(mark).then((found) => describe(mark, found)) : null);
  }

  /** The daemon is asked again, since its first answer may not have come yet, or somebody may have marked since. */
  async function send() {
    const mark = entered();
    const { deleted } = await source.affected(mark);
    if (deleted.length && !(consent.control.checked && JSON.stringify(deleted) === JSON.stringify(listed))) {
      update();
      throw new Error("this would delete earlier marks; read which, and confirm that");
    }
    const { marked_hours } = await source.mark([{ ...mark, ...author.read() }]);
    showConfirmation(outcome(mark, marked_hours, now));
  }

  update();
}

const GONE = "this mark has been cleared or replaced in the meantime";

export function askToClear(source, series, mark) {
  const clock = clockOf(series.timezone);
  const span = spanFields(clock, { ...mark, until: Math.max(series.time, mark.start) + HOUR });
  const [effect, submit] = [effectBox(), h("button", { class: "primary" })];
  const isWhole = ({ start, end }) => start <= mark.start && mark.end <= end;
  let shown; // This is a promise of the plan that the box describes.

  async function plan(hours) {
    const found = await source.clearing(mark, hours);
    if (!found.messages.length) throw new Error(GONE);
    return found;
  }

  function describe(hours, { uncovered, repeated }) {
    const fate = isWhole(hours) ? "The mark and its note are deleted." : "The mark keeps its other hours and its note.";
    const rest = uncovered.length ? "Where no other mark holds, the" : "No other mark loses an hour or its note. The";
    return [
      h("p", {}, `${fate} ${rest} hours are judged anew from the counts as received, so an alarm may come back.`),
      markList("These marks hold again where it overruled them:", uncovered, clock),
      markList("These marks are given again as they are, so that they stay:", repeated, clock),
    ];
  }

  function update() {
    const hours = span.read();
    submit.textContent = isWhole(hours) ? "Clear the mark" : "Clear these hours of the mark";
    shown = span.isValid() ? plan(hours) : null;
    effect.show(shown?.then((found) => describe(hours, found)));
  }

  /** The plan is made anew, since an old one would undo what somebody else has marked since. */
  async function send() {
    const hours = span.read();
    const [seen, current] = await Promise.all([shown.catch(() => null), plan(hours)]);
    if (JSON.stringify(seen) !== JSON.stringify(current)) {
      update();
      throw new Error("the station's marks have changed; read what will happen now, and try again");
    }
    const { isQueued, rejected } = await source.mark(current.messages);
    if (rejected.length) throw new Error(`a mark was refused: ${rejected[0].reason}`);
    const done = isWhole(hours) ? "Cleared the mark." : "Cleared those hours of the mark.";
    showConfirmation(isQueued ? "Sent the order to clear the mark. The list shows it shortly." : done);
  }

  openDialog(source, {
    title: "Clear a mark",
    fields: [
      markList("Clear all of this mark, or change the times to clear a part:", [mark], clock),
      span.element,
      effect.element,
    ],
    submit,
    send,
  });
  span.element.addEventListener("input", update);
  update();
}

export function askToErase(source, { station, name, categories }) {
  // A text field cannot tell one kind of space from another, or show those at the ends.
  const plain = (text) => text.normalize().replace(/\s+/g, " ").trim();
  const update = () => typed.setCustomValidity(plain(typed.value) === plain(station) ? "" : `Type ${station} here.`);
  const typed = h("input", { required: true, autocomplete: "off", autocapitalize: "off", oninput: update });
  const effect = effectBox();
  const title = name ?? station;
  openDialog(source, {
    title: `Erase ${title}?`,
    fields: [
      h("p", {}, "This cannot be undone. The station's counts, estimates, models, alarms and marks are forgotten."),
      effect.element,
      remark("If the counter has only been taken down, mark its hours retired, which keeps its history."),
      field(`To confirm, type its identifier: ${station}`, typed),
    ],
    submit: h("button", { class: "primary danger" }, "Erase the station"),
    async send() {
      const { isQueued } = await source.erase(station);
      showConfirmation(isQueued ? `Sent the order to erase ${title}. It goes shortly.` : `Erased ${title}.`);
      location.assign("#");
    },
  });
  const within = categories.length > 1 ? ` in ${categories.length} categories` : "";
  const tally = ({ counts, fills }) =>
    `It has ${several(counts, "count")} and ${several(fills, "filled hour")}${within}.`;
  effect.show(source.affected({ station }).then(tally));
}
