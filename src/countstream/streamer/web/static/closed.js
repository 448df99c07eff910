// The closed alarms of the period, as a list to filter, sort, page and download. The URL holds what is chosen.

import { SEVERITIES, alarmList } from "./alarms.js";
import { downloadButton, saveCsv } from "./csv.js";
import { field, h, refill } from "./dom.js";
import { count, several } from "./format.js";
import { during, forFileName } from "./period.js";
import { amendRoute, currentRoute } from "./route.js";
import { matcher, searchable } from "./search.js";
import { HOUR, clockOf } from "./time.js";

const PAGE_SIZE = 25;
const ORDERS = {
  latest: ["Latest first", (alarm) => -alarm.end],
  earliest: ["Earliest first", (alarm) => alarm.start],
  longest: ["Longest first", (alarm) => alarm.start - alarm.end],
  gravest: ["Most severe first", (alarm) => SEVERITIES.indexOf(alarm.severity)],
};
const COLUMNS = {
  station: (alarm) => alarm.station,
  name: (alarm) => alarm.name,
  category: (alarm) => alarm.category,
  kind: (alarm) => alarm.kind,
  severity: (alarm) => alarm.severity,
  start: (alarm) => clockOf(alarm.timezone).withOffset(alarm.start),
  end: (alarm) => clockOf(alarm.timezone).withOffset(alarm.end),
  hours: (alarm) => (alarm.end - alarm.start) / HOUR,
  message: (alarm) => alarm.message,
  id: (alarm) => alarm.id,
};

// The message of an alarm about many stations names them.
const textOf = ({ station, name, categories, kind, severity, message }) =>
  searchable([station ?? message, name, ...categories, kind, severity]);

export const isListOpen = () => "closed" in currentRoute();

/** `subject` and `actions` are as for `alarmList`. `opened` is called when the reader unfolds the list. */
export function closedAlarmsCard({ subject, actions, opened }) {
  let period, entries;
  const [summary, list, pager] = [h("summary"), h("div"), h("div", { class: "row" })];
  const tally = h("p", { class: "muted small", role: "status" });
  const filter = h("input", {
    type: "search",
    placeholder: "Name, kind or severity",
    value: currentRoute().filter,
    oninput: () => rearrange({ filter: filter.value }),
  });
  const option = ([value, [text]]) => h("option", { value, selected: value === currentRoute().order }, text);
  const order = h("select", { onchange: () => rearrange({ order: order.value }) }, Object.entries(ORDERS).map(option));
  const download = downloadButton("Download alarms", () => saveCsv(`alarms ${forFileName(period)}`, COLUMNS, found()));
  const controls = h("div", { class: "row controls" }, field("Filter", filter), field("Order", order), download);
  const foot = h("div", { class: "row spread" }, tally, pager);
  const details = h("details", { class: "card closed-alarms", open: isListOpen(), ontoggle }, summary, controls, list, foot);

  function ontoggle() {
    if (!details.isConnected || details.open === isListOpen()) return;
    amendRoute({ closed: details.open ? "shown" : null });
    if (details.open) opened?.();
  }

  function rearrange(changes) {
    amendRoute({ page: null, ...changes });
    draw();
  }

  function found() {
    const [matches, rank] = [matcher(filter.value), ORDERS[order.value][1]];
    const matching = entries.filter((entry) => !filter.value || matches((entry.text ??= textOf(entry.alarm))));
    return matching.map(({ alarm }) => alarm).sort((a, b) => rank(a) - rank(b) || b.end - a.end);
  }

  function draw() {
    download.disabled = !entries;
    const alarms = entries ? found() : [];
    const pages = Math.max(Math.ceil(alarms.length / PAGE_SIZE), 1);
    const page = Math.min(Math.max(parseInt(currentRoute().page) || 1, 1), pages);
    const [first, end] = [(page - 1) * PAGE_SIZE, Math.min(page * PAGE_SIZE, alarms.length)];
    // A button that is disabled would lose the focus, so one that leads nowhere only says that it does.
    const turn = (text, to) => {
      const exists = 1 <= to && to <= pages;
      const onclick = () => exists && rearrange({ page: to });
      return h("button", { onclick, "data-key": text, "aria-disabled": !exists && "true" }, text);
    };
    refill(list, alarmList(alarms.slice(first, end), { subject, actions }));
    refill(pager, pages > 1 && [turn("Previous", page - 1), turn("Next", page + 1)]);
    const shown = `${count(first + 1)} to ${count(end)} of ${count(alarms.length)}`;
    refill(tally, alarms.length ? shown : entries ? "No alarm matches." : "Loading…");
  }

  return {
    element: details,
    /** `alarms` may be left out while the list is collapsed, since a large network has tens of thousands. */
    show(total, alarms, itsPeriod) {
      [period, entries] = [itsPeriod, alarms?.map((alarm) => ({ alarm }))];
      refill(summary, `${several(total, "closed alarm")} ${during(period)}`);
      controls.hidden = foot.hidden = !total;
      draw();
    },
  };
}
