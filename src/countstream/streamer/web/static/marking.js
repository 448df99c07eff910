// The dialog in which an operator overrules the estimator for a range of hours.

import { field, h, refill } from "./dom.js";
import { count, several } from "./format.js";
import { explain, tokenInput } from "./messages.js";
import { HOUR, iso } from "./time.js";

const LONGEST_NOTE = 500; // characters, as the daemon allows

const VERDICTS = {
  faulty: ["Faulty", "The counter was wrong: fill these hours."],
  genuine: ["Genuine", "The counts are real, as on a closed road: keep them."],
  clear: ["Clear", "Withdraw earlier marks and let the estimator judge."],
};

const choice = ([value, [name, meaning]], position) =>
  h(
    "label",
    { class: "choice" },
    h("input", { type: "radio", name: "verdict", value, checked: position === 0 }),
    h("strong", {}, name),
    h("span", { class: "muted small" }, meaning),
  );

/** The kind and the words of a report on a mark of `asked` hours, of which the history holds `covered`. */
function outcome(verdict, asked, covered) {
  if (covered == null) return ["confirmation", "Sent the mark. It is listed under Marks once it has taken effect."];
  const hours = `${covered < asked ? `${count(covered)} of ` : ""}${several(asked, "hour")}`;
  const done = verdict === "clear" ? `Cleared the marks of ${hours}.` : `Marked ${hours} ${verdict}.`;
  const rest = covered < asked ? " The others are still to come, or lie before the hours that are kept." : "";
  return [covered ? "confirmation" : "problem", done + rest];
}

/** `done` is told the `outcome` of each mark that the daemon has taken. */
export function markDialog(source, done) {
  let series, clock;
  const [start, end] = [0, 1].map(() => h("input", { type: "datetime-local", step: HOUR, required: true }));
  const [scope, token] = [h("select"), tokenInput()];
  const [scopeField, tokenField] = [field("Categories", scope), field("The daemon's token", token)];
  const note = h("textarea", { rows: 2, maxlength: LONGEST_NOTE, dir: "auto" });
  const zone = h("p", { class: "muted small" });
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { class: "primary" });
  const form = h(
    "form",
    { class: "stack", oninput: restate, onsubmit },
    h("h2", { id: "mark-title" }, "Mark hours"),
    h("div", { class: "row" }, field("From", start), field("Until", end)),
    zone,
    h("fieldset", { "aria-label": "Verdict" }, Object.entries(VERDICTS).map(choice)),
    scopeField,
    field("Note (optional)", note),
    tokenField,
    problem,
    h("div", { class: "row" }, submit, h("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
  );
  const dialog = h("dialog", { "aria-labelledby": "mark-title" }, form);

  const timeIn = (input) => clock.utc(input.valueAsNumber / 1000);
  const length = () => (start.value && end.value ? Math.round((timeIn(end) - timeIn(start)) / HOUR) : 0);

  function restate() {
    const [hours, verdict] = [several(Math.max(length(), 0), "hour"), form.verdict.value];
    end.setCustomValidity(length() > 0 ? "" : "The end must come after the start.");
    submit.textContent = verdict === "clear" ? `Clear the marks of ${hours}` : `Mark ${hours} ${verdict}`;
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (token.value) source.useToken(token.value);
    const mark = {
      station: series.station,
      category: scope.value === "every" ? undefined : series.category,
      mark: form.verdict.value,
      start: iso(timeIn(start)),
      end: iso(timeIn(end)),
      note: note.value.trim() || undefined,
    };
    submit.disabled = true;
    try {
      const { marked_hours } = await source.mark(mark);
      dialog.close();
      note.value = "";
      done(...outcome(mark.mark, length(), marked_hours));
    } catch (error) {
      problem.textContent = error.status === 401 ? "Marking needs the daemon's token." : explain(error);
      if (error.status === 401) {
        tokenField.hidden = false;
        token.focus();
      }
    } finally {
      submit.disabled = false;
    }
  }

  return {
    element: dialog,
    open(itsSeries, itsClock, from, to) {
      [series, clock] = [itsSeries, itsClock];
      [start.value, end.value] = [from, to].map((time) => iso(clock.local(time)).slice(0, 16));
      refill(zone, `On the station's clock (${clock.zone}). The hour that begins at “Until” is not marked.`);
      refill(
        scope,
        h("option", { value: "this" }, `Only ${series.category}`),
        h("option", { value: "every" }, "All of the station's"),
      );
      scopeField.hidden = series.categories.length === 1;
      tokenField.hidden = true;
      problem.textContent = "";
      restate();
      dialog.showModal();
    },
  };
}
