// Reads, describes and downloads a series' hourly values. They arrive from views/charts.py as columns with an entry for
// every hour from `start`. The column `status` is a string with a letter for each hour.

import { saveCsv } from "./csv.js";
import { count } from "./format.js";
import { HOUR, dateOf, iso } from "./time.js";

const STATUSES = {
  o: "observed",
  x: "scaled",
  m: "moved",
  i: "imputed",
  p: "partial",
  s: "shared",
  r: "replaced",
  w: "withdrawn",
  f: "ahead",
  c: "partly_filled", // This and the next two are sums of categories that differ.
  y: "partly_corrected",
  l: "incomplete",
};
const [AS_RECEIVED, FILLED, CORRECTED] = [new Set("ol"), new Set("ipsrc"), new Set("xmy")];

export const timeOf = (hours, index) => hours.start + index * HOUR;
export const endOf = (hours) => timeOf(hours, hours.status.length);
export const indexOf = (hours, time) => Math.round((time - hours.start) / HOUR);
export const statusOf = (hours, index) => STATUSES[hours.status[index]];
export const isFilled = (hours, index) => FILLED.has(hours.status[index]);
export const isCorrected = (hours, index) => CORRECTED.has(hours.status[index]);
export const isCounted = (hours, index) => AS_RECEIVED.has(hours.status[index]) || isCorrected(hours, index);
export const isRetired = ({ retired }, time) => retired.some(([start, end]) => start <= time && time < end);

/** A withdrawn hour is published as 0, but nobody knows its traffic, so there is nothing to draw. */
export const valueOf = (hours, index) => (statusOf(hours, index) === "withdrawn" ? null : hours.value[index]);

/** Append the forecast hours `ahead`, which are columns of the same kind. */
export function extended(hours, ahead) {
  const columns = ["status", "value", "low", "high"].map((name) => [name, hours[name].concat(ahead[name])]);
  return { ...hours, ...Object.fromEntries(columns) };
}

/** Describe one hour. `low` and `high` bound the forecast of a counted hour, and the value of any other. */
export function describe(series, hours, index, clock) {
  const [value, forecast, low, high] = ["value", "forecast", "low", "high"].map((name) => hours[name][index]);
  const interval = low == null ? "" : ` (${count(low)} to ${count(high)})`;
  const expected = forecast == null ? "" : `, forecast ${count(forecast)}${interval}`;
  const [time, refused] = [timeOf(hours, index), hours.refused[index]];
  const account = {
    observed: `${count(value)} counted${expected}`,
    scaled: `${count(hours.unscaled[index])} counted, scaled to ${count(value)}${expected}`,
    moved: `${count(value)} counted, moved here from another hour${expected}`,
    withdrawn: refused == null ? "no count, and not filled" : `${count(refused)} counted but judged faulty, not filled`,
    imputed: `no count, filled with ${count(value)}${interval}`,
    partial: `counted for part of the hour, completed to ${count(value)}${interval}`,
    shared: `counted together with other hours, its share put at ${count(value)}${interval}`,
    replaced: `${count(refused)} counted but judged faulty, replaced by ${count(value)}${interval}`,
    partly_filled: `${count(value)}${interval}, of which some categories are filled`,
    partly_corrected: `${count(value)}, of which some categories are scaled or moved${expected}`,
    incomplete: `${count(value)} counted, but a category has no count and is not filled`,
    ahead: `forecast ${count(value)}${interval}`,
  };
  const state = isRetired(series, time) ? "retired, " : "";
  return `${clock.full(time)}: ${state}${account[statusOf(hours, index)] ?? "no estimate"}`;
}

/** Download the hours from `from` up to `to`, including those that are forecast. */
export function saveHours(series, clock, from, to) {
  const hours = extended(series.hours, series.ahead);
  const shown = [...hours.value.keys()].filter((index) => from <= timeOf(hours, index) && timeOf(hours, index) < to);
  const isAhead = (index) => statusOf(hours, index) === "ahead";
  const isOfForecast = (index) => isAhead(index) || isCounted(hours, index);
  const columns = {
    station: () => series.station,
    category: () => series.category,
    time: (index) => iso(timeOf(hours, index)),
    local_time: (index) => clock.withOffset(timeOf(hours, index)),
    status: (index) => (isAhead(index) ? "forecast" : statusOf(hours, index)),
    value: (index) => (isAhead(index) ? null : valueOf(hours, index)),
    lower: (index) => (isFilled(hours, index) ? hours.low[index] : null),
    upper: (index) => (isFilled(hours, index) ? hours.high[index] : null),
    forecast: (index) => (isAhead(index) ? hours.value[index] : hours.forecast[index]),
    forecast_lower: (index) => (isOfForecast(index) ? hours.low[index] : null),
    forecast_upper: (index) => (isOfForecast(index) ? hours.high[index] : null),
    received: (index) =>
      hours.refused[index] ?? hours.unscaled[index] ?? (statusOf(hours, index) === "observed" ? hours.value[index] : null),
  };
  const dates = [from, to - 1].map((time) => dateOf(clock.day(time))).join(" to ");
  saveCsv([series.station, series.category, dates].filter(Boolean).join(" "), columns, shown);
}
