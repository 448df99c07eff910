// The table of stations. All are searched and sorted, but only the first are drawn, which keeps thousands quick.

import { downloadButton, saveCsv } from "./csv.js";
import { h, refill, remark } from "./dom.js";
import { NOTHING, change, count, several, share } from "./format.js";
import { during, forFileName, linkInPeriod } from "./period.js";
import { amendRoute, currentRoute } from "./route.js";
import { matcher, searchable } from "./search.js";
import { sparkline } from "./sparkline.js";
import { STATES, deadSince, stateBadges, stateInWords } from "./state.js";
import { HOUR, clockOf, duration } from "./time.js";

export const NEEDS_VISIT = "attention"; // The search finds the headline's stations by this word.
const ROWS_AT_A_TIME = 100;
const DEFAULT_ORDER = "-state";

const byName = new Intl.Collator("en", { numeric: true, sensitivity: "base" }).compare;
const title = (station) => station.name ?? station.station;

/** The worst state first, and the share filled to break ties. */
const troubleRank = ({ state, filled }) => (filled ?? 0) - 2 * STATES.indexOf(state.name);

const nameCell = (station) => [
  h("a", { href: linkInPeriod({ station: station.station }), "data-key": station.station }, title(station)),
  station.name && h("span", { class: "muted small" }, ` ${station.station}`),
];

const stateCell = ({ state, timezone }) => [
  ...stateBadges(state),
  state.dead_since != null && h("span", { class: "since muted small" }, deadSince(state, clockOf(timezone))),
];

const shareCell = ({ filled, filled_hours }) =>
  filled_hours
    ? [h("span", { class: "some-filled" }, `${count(filled_hours)} h`), h("span", { class: "muted" }, ` ${share(filled)}`)]
    : h("span", { class: "muted" }, share(filled));
const outageCell = ({ outage }) => (outage ? duration(outage * HOUR) : h("span", { class: "muted" }, "none"));
const lastCell = ({ state, timezone }) => (state.last_count ? clockOf(timezone).brief(state.last_count) : NOTHING);

const COLUMNS = [
  { key: "name", heading: "Station", cell: nameCell, rank: (s) => s.alphabetical, ascends: true },
  { key: "state", heading: "State now", cell: stateCell, rank: troubleRank },
  { key: "traffic", heading: "Traffic", cell: (s) => sparkline(s.sparkline) },
  { key: "share", heading: "Filled", cell: shareCell, rank: (s) => s.filled_hours, number: true },
  { key: "outage", heading: "Longest outage", cell: outageCell, rank: (s) => s.outage, number: true },
  { key: "daily", heading: "Per day", cell: (s) => count(s.daily), rank: (s) => s.daily ?? -1, number: true },
  { key: "trend", heading: "Trend now", cell: (s) => change(s.trend), rank: (s) => s.trend ?? 0, number: true },
  { key: "last", heading: "Last count", cell: lastCell, rank: (s) => +s.state.last_count, number: true, ascends: true },
];

const CSV_COLUMNS = {
  station: (s) => s.station,
  name: (s) => s.name,
  state: (s) => s.state.name,
  alarms: (s) => s.state.alarm_kinds.map(({ kind }) => kind).join(" "),
  hours: (s) => s.hours,
  filled_hours: (s) => s.filled_hours,
  longest_outage_hours: (s) => s.outage,
  per_day: (s) => s.daily && Number(s.daily.toFixed(2)),
  last_count: (s) => s.state.last_count && clockOf(s.timezone).withOffset(s.state.last_count),
};

const classOf = (column) => (column.number ? `${column.key} number` : column.key);

function row(station) {
  const cell = (column, position) =>
    h(position ? "td" : "th", { class: classOf(column), scope: !position && "row" }, column.cell(station));
  return h("tr", {}, COLUMNS.map(cell));
}

function ordering(sort = DEFAULT_ORDER) {
  const column = COLUMNS.find(({ key, rank }) => rank && key === sort.replace(/^-/, ""));
  return column ? { column, ascending: !sort.startsWith("-") } : ordering();
}

export function stationTable() {
  let stations = [];
  let period;
  const caption = h("span", { class: "muted" });
  const [head, body, foot] = [h("tr"), h("tbody"), h("div", { class: "row" })];
  const search = h("input", {
    type: "search",
    placeholder: "Search names and alarms",
    "aria-label": "Search stations",
    value: currentRoute().search,
    oninput: () => rearrange({ search: search.value }),
  });

  function rearrange(changes) {
    amendRoute({ rows: null, ...changes });
    draw();
  }

  function heading(column, order) {
    const sorted = column === order.column;
    const ascending = sorted ? !order.ascending : column.ascends;
    const onclick = () => rearrange({ sort: (ascending ? "" : "-") + column.key });
    return h(
      "th",
      { class: classOf(column), scope: "col", "aria-sort": sorted && (order.ascending ? "ascending" : "descending") },
      column.rank ? h("button", { onclick, "data-key": column.key }, column.heading) : column.heading,
    );
  }

  function matching() {
    const { column, ascending } = ordering(currentRoute().sort);
    const matches = matcher(search.value);
    const found = stations.filter(({ text, shared }) => matches(text) || shared.includes(search.value));
    return found.sort((a, b) => (ascending ? 1 : -1) * (column.rank(a) - column.rank(b)));
  }

  const download = () => saveCsv(`stations ${forFileName(period)}`, CSV_COLUMNS, matching());

  function draw() {
    const [order, found] = [ordering(currentRoute().sort), matching()];
    const rows = Math.max(parseInt(currentRoute().rows) || 0, ROWS_AT_A_TIME);
    // The button outlives a redraw that does not change it, so it reads the number of rows anew.
    const showMore = () => rearrange({ rows: body.rows.length + ROWS_AT_A_TIME });
    refill(
      head,
      COLUMNS.map((column) => heading(column, order)),
    );
    refill(body, found.slice(0, rows).map(row));
    foot.hidden = found.length > 0 && found.length <= rows;
    refill(
      foot,
      found.length > rows && h("button", { onclick: showMore, "data-key": "more" }, "Show more"),
      remark(
        found.length
          ? `${count(rows)} of ${several(found.length, "station")}`
          : "No station matches. Try fewer letters.",
      ),
    );
  }

  return {
    element: h(
      "section",
      { class: "card" },
      h(
        "div",
        { class: "row spread" },
        h("div", { class: "row" }, h("h2", {}, "Stations"), caption),
        h("div", { class: "row controls" }, search, downloadButton("Download table", download)),
      ),
      h("table", { class: "stations" }, h("thead", {}, head), body),
      foot,
    ),
    show({ stations: latest, alarms, period: itsPeriod }) {
      period = itsPeriod;
      refill(caption, during(period));
      // The id of a `network` alarm finds the stations that it covers.
      const ofNetwork = alarms.open.map(({ id, members }) => [id, new Set(members.map(([station]) => station))]);
      stations = latest
        .toSorted((a, b) => byName(title(a), title(b)))
        .map((row, alphabetical) => {
          const { station, name, state } = row;
          const severities = state.alarm_kinds.map(({ severity, acknowledged }) => !acknowledged && severity);
          const text = searchable([station, name, stateInWords(state), ...severities, state.needs_visit && NEEDS_VISIT]);
          const shared = ofNetwork.filter(([, members]) => members.has(station)).map(([id]) => id);
          return { ...row, ...row.figures, alphabetical, text, shared };
        });
      draw();
    },
  };
}
