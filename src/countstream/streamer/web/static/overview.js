// The overview page: the network's health in one line, the alarms, the map and the table of stations.

import { acknowledgeButton, alarmCard, stationLinks } from "./alarms.js";
import { closedAlarmsCard, isListOpen } from "./closed.js";
import { card, h, refill, remark } from "./dom.js";
import { count, several, share } from "./format.js";
import { isPlaced, stationMap } from "./map.js";
import { noStations } from "./messages.js";
import { currentPeriod, during, linkInPeriod, periodPicker } from "./period.js";
import { STATES } from "./state.js";
import { NEEDS_VISIT, stationTable } from "./table.js";
import { DAY, HOUR, clockOf, iso } from "./time.js";

const MARGIN = 3 * DAY; // shown on either side of a closed alarm

function health({ stations }, troubled) {
  const all = several(stations.length, "station");
  if (troubled) return `${count(troubled)} of ${all} ${troubled === 1 ? "needs" : "need"} attention`;
  return stations.length === 1 ? "The one station needs no attention" : `None of ${all} needs attention`;
}

function names(troubled) {
  const worstFirst = troubled.toSorted((a, b) => STATES.indexOf(a.state.name) - STATES.indexOf(b.state.name));
  const named = worstFirst.map(({ station, name }) => [station, name]);
  return troubled.length > 0 && h("p", { class: "named" }, stationLinks(named, NEEDS_VISIT));
}

function summary({ stations, timezone, alarms, period }) {
  const latest = stations.reduce((time, { state }) => Math.max(time, state.last_count), 0);
  const added = (name) => stations.reduce((sum, { figures }) => sum + figures[name], 0);
  const clock = clockOf(timezone);
  const seen = alarms.tally.acknowledged;
  return [
    seen > 0 && `${several(seen, "open alarm")} ${seen === 1 ? "has" : "have"} been acknowledged.`,
    latest > 0 && `Counts up to ${clock.full(latest + HOUR)} (${clock.zone}).`,
    added("hours")
      ? `Of the hours ${during(period)}, ${share(added("filled_hours") / added("hours"))} were filled.`
      : `There are no counts ${during(period)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function subject({ id, station, name, category, start, end }) {
  if (station == null) return "Many stations";
  const route = end == null ? { station } : { station, category, from: iso(start - MARGIN), to: iso(end + MARGIN) };
  return h("a", { href: linkInPeriod(route), "data-key": id }, name ?? station);
}

function mapCard(signal) {
  const map = stationMap("Map of the stations. The table below lists the same.", signal);
  const unplaced = remark();
  const element = card("Map", map.element, unplaced);
  element.classList.add("filled-by-map");
  return {
    element,
    show(stations, tiles) {
      const places = stations
        .filter(isPlaced)
        .map((row) => ({ ...row, title: row.name ?? row.station, href: linkInPeriod({ station: row.station }) }));
      const rest = stations.length - places.length;
      element.hidden = !places.length;
      unplaced.hidden = !rest;
      refill(unplaced, `${several(rest, "station")} without coordinates ${rest === 1 ? "is" : "are"} not on the map.`);
      if (places.length) map.show(places, tiles);
    },
  };
}

export function overviewView(source, reload, signal) {
  let open;
  const lede = h("div", { class: "lede" });
  const alarms = alarmCard({ subject, actions: (alarm) => acknowledgeButton(source, alarm, () => open) });
  const closed = closedAlarmsCard({ subject, opened: reload });
  const picker = periodPicker(source, reload);
  const table = stationTable();
  const map = mapCard(signal);
  const glance = h("div", { class: "pair" }, alarms.element, map.element);
  const network = h("div", { class: "stack" }, lede, glance, picker.element, table.element, closed.element);
  const empty = h("div");

  return {
    element: h("div", { class: "stack" }, network, empty),
    async load() {
      const period = currentPeriod(source);
      const [overview, listed] = await Promise.all([source.overview(period), isListOpen() ? source.closed(period) : null]);
      return { ...overview, period, listed };
    },
    show(overview, tiles) {
      const troubled = overview.stations.filter(({ state }) => state.needs_visit);
      document.title = troubled.length ? `(${troubled.length}) countstream` : "countstream";
      network.hidden = overview.stations.length === 0;
      empty.hidden = !network.hidden;
      refill(empty, network.hidden && noStations(overview));
      const headline = h("h1", {}, health(overview, troubled.length));
      refill(lede, headline, names(troubled), h("p", { class: "muted" }, summary(overview)));
      open = overview.alarms.open;
      alarms.show(overview.alarms, overview.time + HOUR);
      map.show(overview.stations, tiles);
      picker.show(clockOf(overview.timezone), overview.first, overview.time);
      table.show(overview);
      closed.show(overview.closed_alarms, overview.listed, overview.period);
    },
  };
}
