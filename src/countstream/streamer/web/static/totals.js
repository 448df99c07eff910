// The daily totals of the period, as bars that can be read by pointer or keyboard, and downloaded.

import { downloadButton, saveCsv } from "./csv.js";
import { h, legend, tint } from "./dom.js";
import { count, several, share } from "./format.js";
import { forFileName } from "./period.js";
import { countAxis, countScale, createPlot, line, timeAxis } from "./plot.js";
import { DAY, dateOf, fullDate } from "./time.js";

const PLOT_HEIGHT = 200;
const HINT = matchMedia("(hover: none)").matches ? "Tap a day to read it." : "Point at a day to read it. Keys: arrows.";

function describe({ day, total, filled, hours, complete }) {
  if (total == null) return `${fullDate(day)}: no total, because counts are missing`;
  const extent = complete ? "in all" : `in ${several(hours, "hour")}, which are not the whole day`;
  return `${fullDate(day)}: ${count(total)} ${extent}${filled ? `, with ${share(filled)} of the hours filled` : ""}`;
}

/** Give an entry for every day from `first` to `last`, with the mean of the seven whole days around it. */
function daysOf(totals, first, last) {
  const rows = new Map(totals.day.map((day, row) => [day, row]));
  const whole = (day) => (totals.complete[rows.get(day)] ? totals.total[rows.get(day)] : NaN);
  return Array.from({ length: Math.max(last - first + 1, 0) }, (_, position) => {
    const day = first + position;
    const own = Object.entries(totals).map(([name, column]) => [name, column[rows.get(day)]]);
    const mean = [-3, -2, -1, 0, 1, 2, 3].reduce((sum, offset) => sum + whole(day + offset), 0) / 7;
    return { ...Object.fromEntries(own), day, mean: Number.isNaN(mean) ? null : mean };
  });
}

export function totalsCard(signal) {
  let plot, series, clock, period, days;
  const readout = h("p", { class: "readout muted small" });
  const holder = h("div", {
    class: "plot",
    tabindex: 0,
    role: "slider",
    "aria-label": "Daily totals",
    "aria-valuemin": 1,
    onkeydown,
    onfocus: () => plot.cursor.idx == null && point(days.length - 1),
  });
  const noon = (day) => clock.utc(day * DAY + DAY / 2);

  function point(index) {
    const { day } = days[Math.min(Math.max(index, 0), days.length - 1)];
    plot.setCursor({ left: plot.valToPos(noon(day), "x"), top: 0 });
  }

  function onkeydown(event) {
    const step = event.shiftKey ? 7 : 1;
    const by = { ArrowLeft: -step, ArrowRight: step, Home: -Infinity, End: Infinity }[event.key];
    if (!by || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    point((plot.cursor.idx ?? days.length) + by);
  }

  /** A period of one day is read out at once. */
  function read() {
    const index = days.length === 1 ? 0 : plot?.cursor.idx;
    readout.classList.toggle("muted", !days[index]);
    readout.textContent = days[index] ? describe(days[index]) : days.length ? HINT : "This period has no days with counts.";
    holder.setAttribute("aria-valuemax", days.length);
    holder.setAttribute("aria-valuenow", (index ?? days.length - 1) + 1);
    holder.setAttribute("aria-valuetext", readout.textContent);
  }

  function create() {
    const bars = (hue, opacity) =>
      line(hue, 0, { fill: () => tint(hue, opacity), paths: uPlot.paths.bars({ size: [0.8, Infinity] }) });
    const edges = () => (days.length ? [noon(days[0].day) - DAY / 2, noon(days.at(-1).day) + DAY / 2] : [0, DAY]);
    const options = {
      series: [{}, bars("forecast", 0.8), bars("filled", 0.6), bars("muted", 0.3), line("counted", 2)],
      scales: { x: { time: false, range: edges }, y: countScale },
      axes: [timeAxis(clock), countAxis()],
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      hooks: { setCursor: [read] },
    };
    return createPlot(holder, PLOT_HEIGHT, options, signal);
  }

  function download() {
    const columns = {
      station: () => series.station,
      category: () => series.category,
      date: ({ day }) => dateOf(day),
      total: ({ total }) => total,
      imputed_share: ({ filled }) => filled,
      hours: ({ hours }) => hours ?? 0,
      complete: ({ complete }) => Boolean(complete),
    };
    saveCsv([series.station, series.category, "days", forFileName(period)].filter(Boolean).join(" "), columns, days);
  }

  return {
    element: h(
      "section",
      { class: "card totals" },
      h("div", { class: "row spread" }, h("h2", {}, "Daily totals"), downloadButton("Download days", download)),
      readout,
      holder,
      legend({ day: "Counted", mended: "With filled hours", part: "Part of a day", counted: "7-day mean" }),
    ),
    show(latest, itsClock, itsPeriod, [start, end]) {
      [series, clock, period] = [latest, itsClock, itsPeriod];
      const first = Math.max(clock.day(start), Math.min(clock.day(series.first), series.totals.day[0] ?? Infinity));
      days = daysOf(series.totals, first, clock.day(Math.min(end - 1, series.time)));
      if (days.every(({ total }) => total == null)) days = [];
      holder.hidden = !days.length;
      const where = (test) => days.map((day) => (test(day) ? (day.total ?? null) : null));
      if (days.length) {
        plot ??= create();
        plot.setData([
          days.map(({ day }) => noon(day)),
          where(({ complete, filled }) => complete && !filled),
          where(({ complete, filled }) => complete && filled),
          where(({ complete }) => !complete),
          days.map(({ mean }) => mean),
        ]);
      }
      read();
    },
  };
}
