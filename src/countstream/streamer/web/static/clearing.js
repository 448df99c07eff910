// The dialog that withdraws one mark, or some of its hours, and leaves all other marks as they are.

import { effectBox, openDialog, spanFields } from "./dialog.js";
import { h } from "./dom.js";
import { markList } from "./kinds.js";
import { HOUR, clockOf } from "./time.js";
import { showConfirmation } from "./toast.js";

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

  function restate() {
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
      restate();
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
  span.element.addEventListener("input", restate);
  restate();
}
