// A series' hours. They arrive as columns, an entry for every hour from `start`; `status` has a letter for each.

import { count } from "./format.js";
import { HOUR } from "./time.js";

const STATUSES = { o: "observed", i: "imputed", p: "partial", s: "shared", r: "replaced", f: "ahead" };
const FILLED = new Set("ipsr");

export const timeOf = (hours, index) => hours.start + index * HOUR;
export const endOf = (hours) => timeOf(hours, hours.status.length);
export const indexOf = (hours, time) => Math.round((time - hours.start) / HOUR);
export const statusOf = (hours, index) => STATUSES[hours.status[index]];
export const isFilled = (hours, index) => FILLED.has(hours.status[index]);

/** The hours, followed by those `ahead`, which are columns of the same kind. */
export function extended(hours, ahead) {
  const columns = ["status", "value", "low", "high"].map((name) => [name, hours[name].concat(ahead[name])]);
  return { ...hours, ...Object.fromEntries(columns) };
}

/** One hour in words. `low` and `high` bound the forecast of a counted hour, and the value of any other. */
export function describe(hours, index, clock) {
  const [value, forecast, low, high] = ["value", "forecast", "low", "high"].map((name) => hours[name][index]);
  const interval = low == null ? "" : ` (${count(low)} to ${count(high)})`;
  const account = {
    observed: `${count(value)} counted${forecast == null ? "" : `, forecast ${count(forecast)}${interval}`}`,
    imputed: `no count, filled with ${count(value)}${interval}`,
    partial: `counted for part of the hour, completed to ${count(value)}${interval}`,
    shared: `counted together with other hours, its share put at ${count(value)}${interval}`,
    replaced: `${count(hours.refused[index])} counted but judged faulty, replaced by ${count(value)}${interval}`,
    ahead: `forecast ${count(value)}${interval}`,
  };
  return `${clock.full(timeOf(hours, index))}: ${account[statusOf(hours, index)] ?? "no estimate"}`;
}
