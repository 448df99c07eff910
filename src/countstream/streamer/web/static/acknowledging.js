// The dialog in which somebody says that they are taking care of an alarm.

import { choice, openDialog, showConfirmation, authorFields } from "./dialog.js";
import { h, remark } from "./dom.js";
import { several } from "./format.js";

/** One visit can repair all of a station's faults, so the form offers its `others` alarms too. */
export function askForAcknowledgement(source, alarm, others) {
  const author = authorFields();
  const named = others.map(({ kind, categories }) => (categories.length ? `${kind} (${categories.join(", ")})` : kind));
  const together = choice("checkbox", `Also the station's ${several(others.length, "other alarm")}: ${named.join(", ")}`);
  const subject = alarm.station == null ? "many stations" : (alarm.name ?? alarm.station);
  openDialog(source, {
    title: `Acknowledge the ${alarm.kind} alarm of ${subject}`,
    fields: [
      remark(alarm.message),
      ...(others.length ? [together] : []),
      ...author.fields,
      h(
        "p",
        { class: "effect small" },
        "The alarm stays open, and no count or estimate changes. It needs attention again only if its severity rises.",
      ),
    ],
    submit: h("button", { class: "primary" }, "Acknowledge"),
    async send() {
      const alarms = [alarm, ...(together.control.checked ? others : [])];
      const { isQueued, rejected } = await source.acknowledge(alarms.map(({ id }) => ({ alarm: id, ...author.read() })));
      const done = `Acknowledged ${alarms.length > 1 ? several(alarms.length - rejected.length, "alarm") : "the alarm"}.`;
      showConfirmation(isQueued ? "Sent the acknowledgement. The alarm shows it shortly." : done);
    },
  });
}
