// A station's page, for the whole station or one category: its alarms, figures, charts, marks and model.

import { acknowledgeButton, alarmCard } from "./alarms.js";
import { hourlyChart } from "./chart.js";
import { closedAlarmsCard } from "./closed.js";
import { action, h, refill, remark } from "./dom.js";
import { change, count, share } from "./format.js";
import { heatMap } from "./heatmap.js";
import { endOf, saveHours } from "./hours.js";
import { askForMark, askToClear, askToErase, deadStationButtons, markButtons } from "./mark_dialogs.js";
import { marksCard } from "./marks.js";
import { overviewLink } from "./overview_position.js";
import { currentPeriod, during, periodPicker, spanOf } from "./period.js";
import { LEAST_DAYS, Range, daysToLoad } from "./range.js";
import { amendRoute, currentRoute, link } from "./route.js";
import { deadSince, stateBadges } from "./state.js";
import { modelCards, neighbourCard, outlookCard } from "./station_cards.js";
import { DAY, HOUR, OPEN_END, clockOf, dateOf, duration } from "./time.js";
import { totalsCard } from "./totals.js";

/** Link to the weeks around a dead counter's last traffic, which may lie long before the current period. */
function lastCountsLink({ station, state }, clock) {
  const dates = [-21, 7].map((days) => dateOf(clock.day(state.dead_since) + days)).join("..");
  return h("p", { class: "named" }, h("a", { href: link({ station, dates }) }, "Show its last traffic"));
}

function heading(series, clock, offers) {
  const { station, name, road_type, latitude, longitude, holidays, state } = series;
  const place = latitude != null && longitude != null && `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;
  const details = [name && station, road_type, place, `times in ${clock.zone}`, holidays && `holidays of ${holidays}`];
  return [
    h("div", { class: "row" }, h("h1", {}, name ?? station), h("span", { class: "row state" }, stateBadges(state))),
    state.dead_since != null &&
      h("p", {}, `No traffic counted ${deadSince(state, clock)}. Repair the counter, or mark it as retired if it is gone.`),
    offers,
    state.dead_since > series.first && lastCountsLink(series, clock),
    remark(details.filter(Boolean).join(" · ")),
  ];
}

function figures({ last_count, figures: { daily, filled, filled_hours, outage }, trend }, clock) {
  const figure = ([name, value]) => h("div", { class: "card" }, h("dt", {}, name), h("dd", {}, value));
  return Object.entries({
    "Per day": count(daily),
    Filled: filled_hours ? `${count(filled_hours)} h, ${share(filled)}` : share(filled),
    "Longest outage": outage ? duration(outage * HOUR) : "none",
    "Trend now, a week": change(trend),
    "Last count": clock.brief(last_count),
  }).map(figure);
}

function categoryOptions({ categories, category }) {
  const option = (value, text) => h("option", { value, selected: value === (category ?? "") }, text);
  return [option("", "Whole station"), ...categories.map((name) => option(name, name))];
}

/** Make the page. It calls `reload` when the chart's range reaches back before the hours that are loaded. */
export function stationView(source, reload, signal) {
  let series, clock, heatSpan;
  let neededDays = currentPeriod(source).days ?? LEAST_DAYS;
  const { station } = currentRoute();
  const range = new Range(draw);
  const [chart, heat, model] = [hourlyChart(range, signal), heatMap(range, signal), modelCards(signal)];
  const [neighbours, outlook, marks] = [neighbourCard(signal), outlookCard(), marksCard(markActions)];
  const alarms = alarmCard({ actions: alarmActions });
  const closed = closedAlarmsCard({ actions: alarmActions });
  const [totals, periods] = [totalsCard(signal), periodPicker(source, reload)];
  const [lede, keyFigures] = [h("div", { class: "lede" }), h("dl", { class: "figures" })];
  const back = h("a", { class: "small" }, "‹ All stations");
  const picker = h("select", { "aria-label": "Category", onchange: chooseCategory });
  const ofOneSeries = h("div", { class: "stack" }, neighbours.element, h("div", { class: "pair" }, model.elements));
  const ofWhole = remark("Each category has its own neighbours and model. Choose one above to see them.");
  const nothing = h("p", { class: "muted" });
  const beyond = remark("This report holds no hours that early. The estimates file beside it has them.");

  function chooseCategory() {
    amendRoute({ category: picker.value });
    reload();
  }

  function showHours(start, end) {
    range.choose(start - 2 * DAY, end + 2 * DAY);
    range.element.scrollIntoView({ block: "start" });
  }

  function alarmActions(alarm) {
    const { id, kind, start, end } = alarm;
    const show = () => showHours(start, end ?? Math.max(endOf(series.hours), start + HOUR));
    return [
      action("Show", `this ${kind} alarm`, id, show),
      ...markButtons(source, () => series, alarm),
      acknowledgeButton(source, alarm, () => series.alarms.open),
    ];
  }

  function markActions(mark, key) {
    const { verdict, start, end } = mark;
    const until = () => (end === OPEN_END ? Math.max(endOf(series.hours), start) : end);
    return [
      action("Show", "the hours of this mark", key, () => showHours(start, until())),
      source.live && verdict !== "clear" && action("Clear", "this mark", key, () => askToClear(source, series, mark)),
    ];
  }

  /** The forecast is left out of the range, unless nothing else is on show. */
  function markHoursOnShow() {
    const end = endOf(series.hours);
    askForMark(source, series, { start: range.from, end: range.from < end ? Math.min(range.to, end) : range.to });
  }

  function draw() {
    const earliest = Math.max(Math.min(range.from, heatSpan[0]), series.first);
    beyond.hidden = source.live || range.from >= series.hours.start || series.first >= series.hours.start;
    neededDays = (endOf(series.hours) - earliest) / DAY;
    if (earliest < series.hours.start && source.live) reload();
    for (const element of [...chart.elements, download]) element.hidden = !source.live && range.to <= series.hours.start;
    heat.element.hidden = heatSpan[1] <= series.hours.start;
    chart.show(series, clock);
    heat.show(series, clock, heatSpan);
  }

  const download = h("button", { onclick: () => saveHours(series, clock, range.from, range.to) }, "Download CSV");
  const actions = [source.live && h("button", { onclick: markHoursOnShow }, "Mark hours…"), download];

  return {
    element: h(
      "div",
      { class: "stack" },
      back,
      h("div", { class: "row spread" }, lede, h("div", { class: "row" }, picker, actions)),
      alarms.element,
      periods.element,
      nothing,
      keyFigures,
      h(
        "section",
        { class: "card" },
        h("div", { class: "row spread" }, h("h2", {}, "Hourly counts"), range.element),
        beyond,
        chart.elements,
      ),
      totals.element,
      outlook.element,
      closed.element,
      marks.element,
      heat.element,
      ofOneSeries,
      ofWhole,
      source.live && h("p", {}, h("button", { onclick: () => askToErase(source, series) }, "Erase station…")),
    ),
    async load() {
      const period = currentPeriod(source);
      const days = daysToLoad(Math.max(neededDays, period.days ?? 0));
      return { ...(await source.station(station, currentRoute().category, period, days)), period };
    },
    show(latest, tiles) {
      [series, clock] = [latest, clockOf(latest.timezone)];
      document.title = `${series.name ?? series.station} · countstream`;
      const { period, time } = series;
      const [start, end] = spanOf(period, clock, time);
      // A report cannot load more, so it goes before its own hours only if it is asked to, and then says so.
      const first = source.live || currentRoute().from || !period.days ? series.first : series.hours.start;
      const horizon = Math.max(endOf(series.ahead), time + HOUR);
      range.fit(first, horizon, [start, period.days ? end + period.days * DAY : end]);
      heatSpan = [Math.min(start, Math.min(end, endOf(series.hours)) - LEAST_DAYS * DAY), end];
      back.href = overviewLink();
      refill(lede, heading(series, clock, deadStationButtons(source, () => series)));
      refill(picker, categoryOptions(series));
      picker.hidden = series.categories.length === 1;
      periods.show(clock, series.first, time);
      nothing.hidden = series.figures.hours > 0;
      refill(nothing, `No traffic was counted or filled ${during(period)}.`);
      refill(keyFigures, figures(series, clock));
      alarms.show(series.alarms, time + HOUR);
      const inPeriod = series.closed.filter((alarm) => alarm.start < end && alarm.end > start);
      closed.show(inPeriod.length, inPeriod, period);
      totals.show(series, clock, period, [start, end]);
      outlook.show(series.days, clock);
      outlook.element.hidden = end <= time || series.state.dead_since != null;
      marks.show(series, clock);
      [ofOneSeries.hidden, ofWhole.hidden] = [!series.model, Boolean(series.model)];
      if (series.model) {
        neighbours.show(series, tiles);
        model.show(series, clock);
      }
      draw();
    },
  };
}
