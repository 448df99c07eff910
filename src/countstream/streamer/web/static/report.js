// The data source of a report.html, in place of daemon.js. It answers the same requests from the data in the file.

import { Refusal } from "./daemon.js";
import { spanOf } from "./period.js";
import { lettersOf } from "./sparkline.js";
import { HOUR, clockOf } from "./time.js";

const MOST_STEPS = 100; // of a sparkline, as in views/period.py

const sum = (values) => values.reduce((a, b) => a + b, 0);

export function report({ notice, overview, archives, closed, series }) {
  const spanIn = (timezone, period) => spanOf(period, clockOf(timezone), overview.time);

  /** The periods that have a button come ready-made. Any other is added up from whole days. */
  function figuresOf({ offered, first_day, outages, ...columns }, timezone, period) {
    if (offered[period.days]) return offered[period.days];
    const [start, end] = spanIn(timezone, period);
    const within = [Math.max(start, overview.first), Math.min(end - 1, overview.time)];
    const [from, to] = within.map((time) => clockOf(timezone).day(time) - first_day);
    const [total, valued, filled] = ["total", "valued", "filled"].map((name) =>
      Array.from({ length: Math.max(to + 1 - from, 0) }, (_, day) => columns[name][from + day] ?? 0),
    );
    const size = total.length <= MOST_STEPS ? 1 : 7 * Math.ceil(total.length / 7 / MOST_STEPS);
    const steps = (days) =>
      Array.from({ length: Math.ceil(days.length / size) }, (_, step) => sum(days.slice(step * size, (step + 1) * size)));
    const hours = sum(valued);
    return {
      sparkline: lettersOf(steps(total), steps(valued), steps(filled)),
      hours,
      filled_hours: sum(filled),
      filled: hours ? sum(filled) / hours : null,
      outage: Math.max(0, ...outages.map(([since, until]) => (Math.min(until, end) - Math.max(since, start)) / HOUR)),
      daily: hours ? (24 * sum(total)) / hours : null,
    };
  }

  const closedIn = (period) =>
    closed.filter((alarm) => {
      const [start, end] = spanIn(alarm.timezone, period);
      return alarm.start < end && alarm.end > start;
    });

  return {
    live: false,
    status: async () => ({ version: "report", notice }),
    overview: async (period) => ({
      ...overview,
      stations: overview.stations.map((row, at) => ({ ...row, figures: figuresOf(archives[at], row.timezone, period) })),
      closed_alarms: closedIn(period).length,
    }),
    closed: async (period) => closedIn(period),
    async station(station, category, period) {
      const found = series.find((one) => one.station === station && one.category === (category ?? one.category));
      if (!found)
        throw new Refusal("this report has no chart of it; the estimates file beside the report has every hour", 404);
      return {
        ...found,
        figures: figuresOf(found.archive, found.timezone, period),
        closed: closed.filter((alarm) => (alarm.station ?? station) === station),
      };
    },
  };
}
